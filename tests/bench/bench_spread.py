"""One flow, and one replay, on two threads against one."""
from bench_replay import capture
from bench_wire import POISSON, UNHEARD, arrival_rate
from harness import FRESHET, interleave, mpps, print_row, ratio


def compare(lab, work, command):
    rates = interleave(
        one=lambda: arrival_rate(lab, command),
        two=lambda: arrival_rate(lab, f"{command} --threads 2 --spread", pinned=False))
    gain = ratio(rates["two"], rates["one"])
    print_row(f"{work} on a veth, spread over two threads", mpps(rates["two"]),
              f"{gain:.2f} × one thread", "1.6 ×", gain >= 1.6)


def spread(lab):
    compare(lab, "One flow",
            f"{FRESHET} run --rate 1kpps --topspeed --duration 30 -i lab0 {UNHEARD}")
    with capture(f"{POISSON} --packets 100000") as name:
        compare(lab, "One replay", f"{FRESHET} replay -t -K --loop 0 --duration 30 -i lab0 {name}")
