"""freshet fit --model series, on a table with a published answer."""
import json

from programs import freshet
from workloads import public


def test_the_nile_has_its_published_long_memory():
    freshet("fit --model series --columns value -o nile.json", public("traces/nile-minima.txt.gz"))
    freshet("check nile.json")
    with open("nile.json", encoding="utf-8") as file:
        arrivals = json.load(file)["sources"][0]["arrivals"]
    # Beran (1994) gives H = 0.84 as fGn, and d = 0.40 as FARIMA(0,d,0).
    [(kind, value)] = arrivals["process"].items()
    assert abs(value - {"fgn": 0.84, "d": 0.40}[kind]) < 0.01
    assert abs(arrivals["mean"] - 1148.125) < 0.001
    assert arrivals["slot"] == 1
