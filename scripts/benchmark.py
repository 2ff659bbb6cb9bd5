"""Time to equal objective: recon beside BART and SigPy. docs/benchmarks.md gives the method.

python scripts/benchmark.py                       every case; over an hour, nearly all the peers'
python scripts/benchmark.py 256x256x8 espirit     some of them
python scripts/benchmark.py --file scan.h5        your own Cartesian scan
"""

import argparse
import importlib.util
import os
import statistics

from benchmarks import bart, cases, race_bart, race_recon
from benchmarks.race_sigpy import race_sigpy
from benchmarks.timing import Finish
from benchmarks.transforms import speed_up


def describe(name: str, theirs: Finish, ours: Finish) -> None:
    bound, ratio = "" if theirs.reached else "over ", theirs.seconds / ours.seconds
    print(
        f"  {name}: {bound}{theirs.seconds:.2f} s, {bound}{ratio:.1f} times "
        f"recon ({theirs.iterations} iterations{theirs.setting and ', '}{theirs.setting})",
        flush=True,
    )


def race(name: str, case: cases.Case, peers: list[str], patience: float) -> None:
    ours = race_recon.race_recon(case)
    call, iteration, ceiling = race_recon.thread_gains(case, ours.iterations)
    command, ready, script = race_recon.peak_bytes(case, ours.iterations)
    print(
        f"{name}: recon {ours.seconds * 1e3:.0f} ms ({ours.iterations} iterations"
        f"{'' if ours.reached else ', GAP NOT REACHED'})\n"
        f"  {os.cpu_count()} threads over 1: {call:.2f} for the call, "
        f"{iteration:.2f} for an iteration, {ceiling:.2f} for separate solves\n"
        f"  transforms are {race_recon.transform_share(case):.0%} of an iteration\n"
        f"  recon run peaks at {command / 1e6:.0f} MB, "
        f"{command / case.kspace.nbytes:.1f} times the k-space\n"
        f"  a script that keeps its arrays peaks at {script / 1e6:.0f} MB, "
        f"of which the call adds {(script - ready) / 1e6:.0f}",
        flush=True,
    )
    if "bart" in peers:
        default, tuned, peak = race_bart.race_bart(case, max(patience * ours.seconds, 15))
        describe("BART, default", default, ours)
        describe("BART, tuned", tuned, ours)
        print(f"  BART's peak memory {peak / 1e6:.0f} MB")
    if "sigpy" in peers:
        if case.regularizer == "tv":
            case = case.anisotropic()
            ours = race_recon.race_recon(case)
            print(
                f"  anisotropic: recon {ours.seconds * 1e3:.0f} ms ({ours.iterations} iterations)"
            )
        default, tuned = race_sigpy(case, max(patience * ours.seconds, 15))
        describe("SigPy, default", default, ours)
        describe("SigPy, tuned", tuned, ours)


def espirit(case: cases.Case, peers: list[str]) -> None:
    ours = race_recon.calibration_seconds(case)
    theirs = race_bart.calibration_seconds(case) if "bart" in peers else None
    for index, name in enumerate(["ESPIRiT", "ESPIRiT and the default reconstruction"]):
        beside = theirs and f", BART {theirs[index]:.2f} s, {theirs[index] / ours[index]:.1f} times"
        print(f"{name}, {case.kspace.shape}: recon {ours[index] * 1e3:.0f} ms{beside or ''}")


def fft() -> None:
    ratios = {size: speed_up(size) for size in range(32, 701)}
    print(
        f"FFT over rocket-fft, sides 32 to 700: median {statistics.median(ratios.values()):.1f},",
        *(f"{ratios[size]:.1f} at {size}," for size in (180, 230, 256, 368, 512, 611, 640)),
        f"least {min(ratios.values()):.2f}; slower at {[n for n in ratios if ratios[n] < 1]}",
    )


def installed_peers(wanted: list[str]) -> list[str]:
    found = {"bart": bart.version(), "sigpy": importlib.util.find_spec("sigpy")}
    for name in wanted:
        if not found[name]:
            print(f"{name} is not installed, and is left out.")
    return [name for name in wanted if found[name]]


def main() -> None:
    names = [*cases.CASES, "espirit", "fft", "growth", "start-up"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(names)}")
    parser.add_argument("--file", help="k-space to use in place of the simulated cases")
    parser.add_argument("--axes", help="the file's axes")
    parser.add_argument("--peers", nargs="*", choices=["bart", "sigpy"], default=["bart", "sigpy"])
    parser.add_argument(
        "--patience", type=float, default=30, help="stop a peer at this many times recon's time"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(names):
        parser.error(f"unknown case {min(unknown)}; choose from {', '.join(names)}")
    peers = installed_peers(arguments.peers)
    if arguments.file:
        try:
            case = cases.from_file(arguments.file, arguments.axes)
        except (OSError, ValueError) as error:
            parser.error(str(error))
        race(arguments.file, case, peers, arguments.patience)
        return
    for name in arguments.names or names:
        if name == "espirit":
            espirit(cases.CASES["256x256x8"](), peers)
            espirit(cases.CASES["640x368x15"](), peers)
        elif name == "fft":
            fft()
        elif name == "growth":
            for kind, ratio in race_recon.growth().items():
                print(f"Ten times the voxels, {kind}: an iteration costs {ratio:.1f} times as much")
        elif name == "start-up":
            first, warm, imports = race_recon.start_up().values()
            print(f"recon run: first {first:.1f} s, then {warm:.2f} s; imports {imports:.2f} s")
        else:
            race(name, cases.CASES[name](), peers, arguments.patience)


if __name__ == "__main__":
    main()
