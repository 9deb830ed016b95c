import os
import signal
import subprocess
import sys
import time
from itertools import accumulate

import pytest

from flowsheet_lib import Workers
from flowsheet_lib.support import helpers, relay
from flowsheet_lib.support.relay import Relay
from flowsheet_lib.support.workers import Shared, expect_work

HERE = os.getpid()
SHARING = Workers(2, least_seconds=0.01)


@pytest.fixture(autouse=True)
def no_helper_outlives_a_test():
    yield
    helpers.stop_helpers()


def wait_until_ready(shared):
    expect_work(SHARING, shared, 1.0)
    [helper] = helpers.helpers_on(shared.recipe)
    while helper.backlog:
        time.sleep(0.02)
    return helper


def paused():
    """The functions are local, so that they are sent whole. This module has no name that a helper could import."""

    def number_and_process(_, number):
        time.sleep(0.01)
        return number, os.getpid()

    return number_and_process


def test_short_work_starts_no_helper():
    shared = Shared(dict)
    assert {pid for _, pid in Workers(2, least_seconds=1e6).map(paused(), shared, range(6))} == {HERE}
    assert not helpers.helpers_on(shared.recipe)


def test_long_work_is_shared_with_a_helper_once_that_is_ready_and_keeps_its_order():
    shared, found = Shared(dict), []
    for each in SHARING.map(paused(), shared, range(40)):
        found.append(each)
        if len(found) == 5:
            assert helpers.helpers_on(shared.recipe)
            wait_until_ready(shared)
    numbers, processes = zip(*found, strict=True)
    assert numbers == tuple(range(40)) and processes[:3] == (HERE,) * 3 and len(set(processes[5:])) == 2


def test_nobody_waits_for_a_helper_that_is_slow_to_build_and_it_is_stopped():
    shared = Shared(lambda: time.sleep(600), here="built")
    assert {pid for _, pid in SHARING.map(paused(), shared, range(8))} == {HERE}
    assert not helpers.helpers_on(shared.recipe)


def test_stated_jobs_are_all_other_processes_which_build_each_thing_once():
    first = Shared(lambda: [os.getpid(), time.time()])
    second = first.then(lambda built: (*built, time.time()))
    both = [set(Workers(2).map(lambda built, _: tuple(built), each, range(30))) for each in (first, second)]
    assert len(both[0]) == len(both[1]) == 2 and {each[:2] for each in both[1]} == both[0]
    assert HERE not in {pid for pid, _ in both[0]}


def test_the_work_of_lost_helpers_is_done_here():
    def square_or_die(_, number):
        if number >= 3 and os.getpid() != HERE:
            os.kill(os.getpid(), signal.SIGTERM)
        return number**2

    assert list(Workers(2).map(square_or_die, Shared(dict), range(9))) == [number**2 for number in range(9)]


def test_an_error_in_a_helper_is_raised_here():
    with pytest.raises(ZeroDivisionError):
        list(Workers(2).map(lambda _, number: 1 / number, Shared(dict), [1, 0, 2]))


@pytest.mark.parametrize("dies_at", [None, 4])
def test_a_relay_carries_its_state_from_process_to_process(dies_at):
    def add(_, total, number):
        if number == dies_at and os.getpid() != HERE:
            os.kill(os.getpid(), signal.SIGTERM)
        return total + number, (total + number, os.getpid())

    shared = Shared(dict)
    wait_until_ready(shared)
    totals, processes = zip(*Relay(add, shared, 100, range(1, 7)), strict=True)
    assert totals == (101, 103, 106, 110, 115, 121)
    assert [pid == HERE for pid in processes] == [False] * 3 + [dies_at is not None] * 3


def test_a_relay_goes_on_here_if_its_helper_has_forgotten_the_state():
    def add(_, total, number):
        return total + number, (total + number, os.getpid())

    def numbers():
        yield from (1, 2)
        helper.submit(shared.recipe, lambda _: relay._left.clear())
        yield from range(3, 30)

    shared = Shared(dict)
    helper = wait_until_ready(shared)
    totals, processes = zip(*Relay(add, shared, 0, numbers()), strict=True)
    assert totals == tuple(accumulate(range(1, 30)))
    assert [pid == HERE for pid in processes] == [False] * 2 + [True] * 27


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_relay_stops_its_helper_quietly_if_it_is_given_up():
    shared = Shared(dict)
    helper = wait_until_ready(shared)
    outputs = iter(Relay(lambda _, state, number: (state, time.sleep(number)), shared, 0, [0] + [600] * 50))
    next(outputs)
    assert helper.backlog == helpers.MOST_QUEUED
    outputs.close()
    assert helper.is_lost


@pytest.mark.skipif(os.name != "posix", reason="elsewhere a helper ends only once it has lain idle")
def test_helpers_end_when_their_main_process_is_killed():
    program = """
import os, signal
from flowsheet_lib.support.workers import Shared, Workers
print(*set(Workers(2).map(lambda _, item: os.getpid(), Shared(dict), range(4))), flush=True)
os.kill(os.getpid(), signal.SIGTERM)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=120)
    assert len(done.stdout.split()) == 2  # their output closes only once they have ended
