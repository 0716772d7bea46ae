import numpy as np
import pytest

from ddotd.monitors import Design, make_design
from ddotd.monitors.diagnosis.untestable import untestable_causes
from tests.monitors.diagnosis.shots import counting_order


@pytest.mark.parametrize(
    ("qubits", "settings", "kinds"),
    [
        (127, {}, ""),
        (4, {}, ""),
        (12, {"protocol": "qdot"}, ""),
        (12, {"layout": "random"}, ""),
        (3, {}, "bursts load"),
        (1, {}, "miswired bursts load three_body"),
        (12, {"shots": 1}, "outage bursts"),
        (4, {"circuits": 8}, "reset unstable three_body"),
    ],
)
def test_what_a_design_cannot_test(qubits, settings, kinds):
    assert list(untestable_causes(make_design(range(qubits), **settings))) == kinds.split()


def test_counting_order_hides_the_last_qubits_resets():
    design = Design(tuple(range(5)), np.array(counting_order(5), np.uint8), shots=100)
    assert untestable_causes(design)["reset"].startswith("on qubits 3 and 4")


def test_a_short_feed_line_is_named():
    reasons = untestable_causes(make_design(range(8)), {"A": (0, 1), "B": (2, 3, 4, 5)})
    assert "feed line A" in reasons["load"]
