"""The table that papers print, as a frame, a forest plot and files; and the methods paragraph."""
