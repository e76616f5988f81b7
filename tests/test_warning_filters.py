"""No call changes the process's warning filters, or hides the warnings of another thread."""

import pickle
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import selective_ols as so
from selective_ols.warning_filters import public_call, quiet

BIRTHS = so.datasets.load_birthwt()


def analyse(number):
    if number % 2:
        res = so.logit("low ~ age + lwt + C(race) + smoke", BIRTHS).fit()
    else:
        res = so.ols("lwt ~ age + C(race) + ht", BIRTHS).fit(cov_type="HC3")
    return str(res.summary()), res.steps, res.predict(BIRTHS), pickle.loads(pickle.dumps(res))


def test_one_thread_leaves_them_alone():
    analyse(0), analyse(1)  # An import may add a filter of its own.
    before = list(warnings.filters)
    analyse(0), analyse(1)
    assert warnings.filters == before


def test_threads_leave_them_alone():
    analyse(0), analyse(1)
    before, usual = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(analyse, range(8)))
    finally:
        sys.setswitchinterval(usual)
    assert warnings.filters == before


def test_a_filter_of_our_warnings_that_the_user_adds_meanwhile_stays():
    inside, added = threading.Barrier(3, timeout=30), threading.Event()

    def call(_):
        with public_call:
            inside.wait()
            added.wait(30)

    with ThreadPoolExecutor(2) as pool:
        pool.map(call, range(2))
        inside.wait()
        warnings.filterwarnings("error", message="mine", category=so.DataWarning)
        added.set()
    assert warnings.filters[0][1].pattern == "mine"


def test_blocks_that_overlap_leave_nothing_in_the_original_list():
    before, first, second = list(warnings.filters), *(warnings.catch_warnings() for _ in range(2))

    def other_call():
        with public_call:
            second.__enter__()
            first.__exit__(None, None, None)
            warnings.simplefilter("ignore")  # It lands in the list that the first has put back.
            second.__exit__(None, None, None)

    with public_call, ThreadPoolExecutor(1) as pool:
        first.__enter__()
        pool.submit(other_call).result()
    assert warnings.filters == before


def test_silence_is_for_one_thread_and_one_category():
    other = threading.Thread(target=warnings.warn, args=("other thread", so.DataWarning))
    with pytest.warns() as caught, quiet(so.SelectiveWarning):
        warnings.warn("silenced", so.DataWarning, stacklevel=1)
        warnings.warn("other category", RuntimeWarning, stacklevel=1)
        other.start()
        other.join()
    assert [str(each.message) for each in caught] == ["other category", "other thread"]
