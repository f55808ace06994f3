"""The small rows of the published tables."""

from functools import cache
from math import log2

import pytest

from ngs_probust.studies.tables import TABLES, matthies, mt
from ngs_probust.studies.tables.compare import Entry


@cache
def entries(name):
    return TABLES[name].compute().entries


@pytest.mark.parametrize("number", range(1, 9))
def test_linke_matthies_and_tobiska_are_met_to_the_last_printed_digit(number):
    for entry in entries(f"lmt-{number}"):
        if entry.is_round_off:
            assert entry.computed < 1e-14, entry
        elif entry.row == "nu = 1e-8 robust":  # the paper's own rounding errors show in the fifth digit here
            assert abs(entry.deviation) < 2e-4, entry
        else:
            assert entry.last_digits < 1, entry


@pytest.mark.parametrize("name", ["matthies-1", "matthies-3"])
def test_matthies_counts_the_same_unknowns(name):
    assert [entry.computed for entry in entries(name)] == [int(entry.published) for entry in entries(name)]


@pytest.mark.slow
def test_matthies_errors_are_met_in_2d():
    # That paper cuts its numbers off instead of rounding them.
    for entry in entries("matthies-2"):
        assert entry.last_digits < 1 and entry.deviation > 0, entry


def test_matthies_errors_are_met_in_3d():
    # The paper's orders are those between 8 and 16 cubes a side, so with its errors they fix the errors on 8.
    orders = [0.99, 1.97, 1.05, 2.00, 3.00, 2.03, 2.00, 3.00, 2.00, 1.99, 2.99, 2.06]
    for entry, order in zip(matthies.error_entries(3, 2, coarser=1), orders, strict=True):
        excess = log2(entry.computed / float(entry.published)) - order
        if entry.row == "Q1rot/P0":  # the paper used other unknowns than it defines, which moves the errors by 5%
            assert abs(excess) < log2(1.05), entry
        else:
            assert 0 <= excess < 0.01, entry


@pytest.mark.quick("7", "8")
@pytest.mark.parametrize("number", [7, 8, 9])
def test_matthies_and_tobiska_are_met(number):
    # The paper's order and error fix the error one level below. Of table 7 its own quadrature counts.
    *_, error, order = mt.entries(number, False, coarser=1)
    assert log2(error.computed / float(error.published)) == pytest.approx(float(order.published), abs=0.01)


@pytest.mark.quick("1", "2", "4")
@pytest.mark.parametrize("number", range(1, 6))
def test_the_orders_are_those_of_lederer_linke_merdon_and_schoeberl(number):
    for entry in entries(f"llms-{number}"):
        assert entry.computed == pytest.approx(float(entry.published), abs=0.15 if number == 5 else 0.1), entry


@pytest.mark.quick("blms-13")
@pytest.mark.parametrize("name", ["blms-1", "blms-10", "blms-13"])
def test_the_velocity_orders_are_those_of_brennecke_linke_merdon_and_schoeberl(name):
    for entry in entries(name):
        if "velocity" in entry.quantity or name == "blms-1":
            assert entry.computed == pytest.approx(float(entry.published), abs=0.1), entry


def test_bdm_beats_rt_on_the_rough_solution():
    orders = {entry.row: entry.computed for entry in entries("blms-10") if "velocity L2" in entry.quantity}
    assert orders["BDM"] > orders["RT"] + 0.4


def test_a_difference_is_shown_as_one():
    assert Entry("row", "error", "1.234e-05", 1.2343e-5).cells()[3:] == ("1.234e-05", "same")
    assert Entry("row", "error", "1.234e-05", 1.2587e-5).cells()[3:] == ("1.259e-05", "+2.00%")
    assert Entry("row", "error", "1.234e-17", 1e-9).cells()[4] == "not zero"
