import threading

import pytest

from jicd.core.threads import cores, on_all_cores


@pytest.fixture
def six_cores(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "6")
    monkeypatch.setattr("torch.get_num_threads", lambda: 8)


def test_workers_share_the_cores_and_none_outlives_the_call(six_cores):
    before = threading.active_count()
    assert on_all_cores(lambda _: cores(), range(2)) == [3, 3]
    assert on_all_cores(lambda _: cores(), range(9)) == [1] * 9
    assert on_all_cores(lambda _: cores(), range(1)) == [6]
    assert threading.active_count() == before


def test_a_program_that_limits_pytorch_limits_these_threads_too(six_cores, monkeypatch):
    monkeypatch.setattr("torch.get_num_threads", lambda: 1)
    assert on_all_cores(lambda _: threading.current_thread(), "ab") == [threading.main_thread()] * 2
