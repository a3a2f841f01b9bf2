import copy
import pickle

import pytest

from thetafolio.data import DataError, read_panel
from thetafolio.data.internal import Message, Option, message_of, read_by_asset

ADVICE = Message("set ", Option("date_order", "dmy"), " or ", Option("kind", "returns"))


def test_each_caller_says_where_an_option_is_set():
    assert ADVICE == 'set date_order = "dmy" or kind = "returns"'
    assert ADVICE.as_flags(["kind", "date_order"]) == (
        f"{ADVICE} (on this command line: --date-order, --kind)"
    )
    assert ADVICE.beside("folder/a.csv", ["date_order"]) == (
        f'{ADVICE}. For a side file: {{ path = "a.csv", date_order = "dmy" }}'
    )
    assert ADVICE.under("orders", ["kind"]) == 'set date_order = "dmy" or orders.kind = "returns"'


def test_text_that_only_looks_like_advice_is_left_alone():
    message = Message('the cell decimal = "," is odd')
    assert message.as_flags(["decimal"]) == message.under("orders", ["decimal"]) == message
    assert message.beside("a.csv", ["decimal"]) == message


def test_advice_survives_a_prefix_a_copy_and_another_process():
    error = pickle.loads(pickle.dumps(DataError(Message("a.csv: ", copy.deepcopy(ADVICE)))))
    assert str(error) == f"a.csv: {ADVICE}"
    assert message_of(error).options(["kind"]) == [Option("kind", "returns")]


def test_an_option_without_a_value_becomes_its_flag(write):
    with pytest.raises(DataError, match=r"check data\.start and data\.end$") as caught:
        read_panel(write("date,A\n2024-01-02,1\n2024-01-03,2\n"), start="2025-01-01")
    assert message_of(caught.value).as_flags(["start", "end"]).endswith("check --start and --end")


def test_another_place_replaces_the_advice_for_a_side_file(write):
    with pytest.raises(DataError, match="For a side file") as caught:
        read_by_asset(write("asset;shares\nA;1,234\n"), "shares")
    advice = message_of(caught.value).under("orders", ["decimal"])
    assert advice.endswith('set orders.decimal = "." or orders.decimal = ","')
