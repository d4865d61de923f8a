"""Bash completion offers what the programs accept."""
import re
import subprocess

import pytest

from programs import BUILD, PATIENCE, ROOT, Process, freshet

# Calls whichever function is registered, as Bash would on a Tab after the last word.
PRESS_TAB = """
source "$0"
COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
[[ $(complete -p "${1##*/}") =~ -o\\ default.*-F\\ ([^ ]+) ]] || exit 1
"${BASH_REMATCH[1]}" "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
echo "${COMPREPLY[@]}"
"""


def offers(line):
    program, *words = line.split(" ")
    done = subprocess.run(["bash", "-c", PRESS_TAB, ROOT / "conf/freshet.bash", BUILD / program,
                           *words], capture_output=True, text=True, timeout=PATIENCE)
    assert (done.returncode, done.stderr) == (0, "")
    return set(done.stdout.split())


def valid_words(*arguments):
    """From the error for an unknown word, which does not depend on --help."""
    return set(re.search("Valid: (.*)", freshet(*arguments, "zzz", status=2).err)[1].split(", "))


def test_commands_and_verbs_are_those_that_the_program_accepts():
    assert offers("freshet ") == offers("freshet help ") == valid_words()
    assert offers("freshet ctl ") == offers("freshet ctl -s start --json ") == valid_words("ctl")


def test_every_flag_of_every_command_is_offered():
    for line in ["freshetd", *(f"freshet {command}" for command in valid_words())]:
        text = Process(*line.split(), "--help").wait().out
        flags = {row[:16].split()[0].rstrip(",") for row in text.splitlines()
                 if row.startswith("  -")} | set(re.findall(r"(?m)^  (?:-., |    )(--\S+)", text))
        assert "--help" in flags and offers(f"{line} -") == flags


@pytest.mark.parametrize("line, expected", [
    ("freshet ru", {"run"}), ("freshet --v", {"--version"}), ("freshet ctl resc", {"rescale"}),
    ("freshet run --dur", {"--duration"}), ("freshetd --conf", {"--config"}),
    ("freshet run -i l", {"lo"}), ("freshetd --interface = l", {"lo"}),
    ("freshet recv --timestamps ", {"auto", "software", "hardware"}),
    ("freshet run --json --dur", {"--duration"}),
    # These are left to Bash, which offers files.
    ("freshet run ", set()), ("freshet run -w -", set()), ("freshet ctl -s st", set()),
    ("freshet ctl start st", set()), ("freshetd ", set()), ("freshet zzz -", set())])
def test_a_word_is_completed_for_its_place(line, expected):
    assert offers(line) == expected
