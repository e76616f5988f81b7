"""Print the selective summary of the prostate training data."""

from . import SelectiveStepwise, datasets

if __name__ == "__main__":
    training = datasets.load_prostate().query("train")
    print(SelectiveStepwise("lpsa ~ . - train", training).fit().summary())
