"""The examples work, and the manuals keep up with the programs, which supply every list."""
import functools
import re

import pytest

import captures
import released
from programs import ROOT, Process, freshet, run
from schema import OBJECTS

EXAMPLES = sorted((ROOT / "conf/examples").glob("*.json"))
UNKNOWN = "zzz"


def manual(name):
    return re.sub(r"\\[%&]", "", (ROOT / "man" / name).read_text()).replace("\\-", "-")


def terms(text):
    """The words in bold or in a heading. A word in passing documents nothing."""
    bold = re.findall(r"\\fB(.*?)(?=\\f|$)|^\.(?:B|BI|BR|SS) (.*)", text, re.M)
    return {word for pair in bold for word in re.findall(r"[-$\w]+", " ".join(pair))}


def subsections(page, name):
    """The text of those whose heading names it."""
    return "".join(part for part in re.split(r"(?m)^(?=\.S[SH] )", manual(page))
                   if name in re.findall(r"\w+", part.partition("\n")[0]))


@functools.cache
def commands():
    listed = re.findall(r"(?m)^  (\w+)  +\w", freshet("--help").out)
    assert {"run", "compare"} <= set(listed)
    return listed


def text_on(command):
    """The pages that have it in their synopsis, or failing those the overview."""
    pages = [path.name for path in ROOT.glob("man/freshet-*.1")
             if command in terms(subsections(path.name, "SYNOPSIS"))]
    return "".join(map(manual, pages if pages and command != "run" else ["freshet.1"]))


def flags_of(program, command=""):
    text = Process(program, command, "--help").wait().out
    flags = {flag for pair in re.findall(r"(?m)^ +(?:(-\w), )?(--[-\w]+)", text) for flag in pair}
    assert "Examples:" in text and "--json" in flags
    return flags - {""}


def undocumented(names_by_command):
    """What a command shares with `run` may stand once, where that of `run` does."""
    overview = terms(manual("freshet.1"))
    missing = {command: names - terms(text_on(command)) - (names_by_command["run"] & overview)
               for command, names in names_by_command.items()}
    return {command: names for command, names in missing.items() if names}


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_an_example_passes_check_and_runs(path):
    if freshet("check --json", path).json["sources"]:  # a daemon's config may have none
        report = run(path, "--packets 2000 -w out.pcap")
        assert len(captures.read("out.pcap")) == report["packets"] > 0


def test_each_model_has_an_example():
    models = {source["model"] for path in EXAMPLES
              for source in freshet("check --json", path).json["sources"]}
    assert models >= {"cbr", "speech", "poisson", "mmpp", "onoff", "selfsimilar"}


def test_every_flag_is_on_its_commands_page():
    assert undocumented({command: flags_of("freshet", command) for command in commands()}) == {}
    assert flags_of("freshetd") - terms(manual("freshetd.8")) == set()
    assert set(commands()) <= terms(subsections("freshet.1", "SYNOPSIS"))


def test_every_member_of_a_report_is_on_its_commands_page():
    members = {}
    for name, report in released.reports(released.RELEASES[-1]).items():
        members.setdefault(name.split("-")[0], set()).update(report)
    assert members.keys() <= set(commands()) and "run" in members
    members["ctl"] -= terms(manual("freshet-control.7"))
    assert undocumented(members) == {}


def part_for(group, kind=None):
    """The part of the manual that describes one object of the schema."""
    page = "freshet-scenario.5"
    if (group, kind) == ("model", "replay"):
        return re.sub(r"--([-\w]+)", lambda flag: flag[1].replace("-", "_"),
                      manual("freshet-replay.1"))
    if group == "request" or (group == "output" and kind in ("http", "dns")):
        return manual("freshet-requests.7") + subsections(page, "OUTPUTS")
    if group in ("model", "output"):
        shared = subsections(page, "MODELS" if group == "model" else "OUTPUTS")
        return subsections(page, kind) + shared
    if group == "layer" and kind:
        return subsections("freshet-packets.7", kind)
    if group in ("packet", "vxlan", "range", "layer", "frame", "vary"):
        return manual("freshet-packets.7")
    if group == "connection":
        return manual("freshet-connections.7")
    if group == "dist":
        entries = re.split(r"(?m)^(?=\.TP|\.PP)", subsections(page, "DISTRIBUTIONS"))
        return "".join(entry for entry in entries
                       if not entry.startswith(".TP") or f"\n.B {kind}\n" in entry)
    return manual("freshetd.8" if group == "daemon" else page)


def test_every_key_model_and_distribution_is_in_its_section():
    missing = {}
    for name, schema in OBJECTS.items():
        group, *kind = name.split(".")
        missing[name] = {*schema["properties"], *kind} - terms(part_for(group, *kind)) - {"model"}
    assert {"model.cbr", "dist.zipf", "packet"} <= missing.keys()
    assert {name: keys for name, keys in missing.items() if keys} == {}


def entries_for(name, key):
    """The paragraphs that name the key in bold."""
    paragraphs = re.split(r"(?m)^(?=\.(?:TP|PP|S[SH]))", part_for(*name.split(".")))
    return "".join(each for each in paragraphs if key in terms(each))


def rows():
    return [(name, key, row) for name, schema in OBJECTS.items()
            for key, row in schema["properties"].items()]


def test_every_default_is_beside_its_key():
    def figures(text):
        return {float(number) / (1000 if unit else 1)
                for number, unit in re.findall(r"(\d+(?:\.\d+)?)( ?ms)?", text)}

    stated = {f"{name}.{key}": row["default"] in figures(entries_for(name, key))
              for name, key, row in rows() if "default" in row}
    assert "model.selfsimilar.hurst" in stated
    assert [key for key, is_stated in stated.items() if not is_stated] == []


def test_every_word_of_a_key_is_in_its_section():
    def absent(words, text):
        return [word for word in words if not re.search(rf"(\b|\\fB){re.escape(word)}\b", text)]

    missing = {f"{name}.{key}": absent(row["examples"], part_for(*name.split(".")))
               for name, key, row in rows() if "examples" in row}
    assert "model.speech.codec" in missing
    assert {key: words for key, words in missing.items() if words} == {}


def test_every_flag_of_a_key_is_taken_by_a_command():
    flags = {row["$comment"] for _, _, row in rows() if "$comment" in row}
    helps = freshet("run --help").out + freshet("replay --help").out
    helps += Process("freshetd", "--help").wait().out
    assert "--dst-mac" in flags and flags <= set(re.findall(r"(?m)^  (?:-\w,|   ) (\S+)", helps))


def test_every_method_and_parameter_is_in_its_section(daemon):
    def valid(error):
        return set(re.findall(r"\w+", error["message"].partition("Valid: ")[2]))

    methods = valid(daemon.refused(UNKNOWN))
    wanted = {method: {method} | valid(daemon.refused(method, **{UNKNOWN: 1}))
              for method in methods}
    assert "over" in wanted["rescale"]
    assert {method: missing for method, words in wanted.items()
            if (missing := words - terms(subsections("freshet-control.7", method)))} == {}
    verbs = set(freshet("ctl", status=2).err.rsplit(":", 1)[1].split())
    assert verbs == methods and verbs <= terms(subsections("freshet.1", "ctl"))
