import pytest
import torch

from har.inference.labelling import AHEAD, alongside, torch_threads


def test_results_keep_their_order_and_few_items_are_held():
    taken = []

    def items():
        for number in range(50):
            taken.append(number)
            yield number

    for index, square in enumerate(alongside(lambda number: [number**2], items())):
        assert square == index**2
        assert len(taken) <= index + AHEAD + 1
    assert index == 49


def test_a_core_is_left_to_the_caller_and_given_back_after_a_fault():
    with torch_threads(3):
        assert list(alongside(lambda _: [torch.get_num_threads()], [0])) == [2]
        with pytest.raises(ZeroDivisionError):
            list(alongside(lambda number: [1 / number], [1, 0, 2]))
        assert torch.get_num_threads() == 3
