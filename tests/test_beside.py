import itertools
import sys
import threading

import pytest

from aftercast.beside import MOST_WAITING_BYTES, ahead, behind


def names_of_threads():
    return [thread.name for thread in threading.enumerate() if thread.name.startswith(("ahead", "behind"))]


@pytest.mark.parametrize("items", [[], [None], [0, None, [], 3] * 5])
def test_reading_ahead_changes_no_item(items):
    assert list(ahead(items, 3)) == items


def test_only_the_first_item_is_made_on_the_callers_thread():
    makers = list(ahead((threading.current_thread() for _ in range(3)), 2))
    assert [maker is threading.current_thread() for maker in makers] == [True, False, False]


def test_an_error_comes_after_the_items_before_it():
    items = ahead((6 // n for n in (3, 2, 1, 0, 1)), 8)
    assert list(itertools.islice(items, 3)) == [2, 3, 6]
    with pytest.raises(ZeroDivisionError):
        next(items)


def test_an_endless_source_is_read_only_so_far_ahead_and_nothing_is_left_running():
    source, usual = itertools.count(), sys.getswitchinterval()
    items = ahead(source, 4)
    assert list(itertools.islice(items, 10)) == list(range(10))
    items.close()
    assert next(source) <= 10 + 4
    assert not names_of_threads()
    assert sys.getswitchinterval() == usual


def test_jobs_are_all_done_in_order_and_only_so_many_bytes_wait():
    done, waited = [], []
    with behind() as later:
        for number in range(200):
            later(lambda number=number: done.append(number), MOST_WAITING_BYTES // 4)
            waited.append(number + 1 - len(done))
        later(lambda: done.append("larger than the limit"), 2 * MOST_WAITING_BYTES)
    assert done == [*range(200), "larger than the limit"]
    assert max(waited) <= 4


def test_no_job_runs_after_one_that_fails():
    done, all_given = [], threading.Event()

    def give_jobs():
        with behind() as later:
            for job in (all_given.wait, lambda: done.append(1), lambda: 1 / 0, lambda: done.append(2)):
                later(job, 1)
            all_given.set()

    with pytest.raises(ZeroDivisionError):
        give_jobs()
    assert done == [1]
    assert not names_of_threads()
