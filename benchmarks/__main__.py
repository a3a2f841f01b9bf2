"""The command. It loads nothing numerical until the number of threads is fixed."""

import argparse
import importlib
import os
import pkgutil
import sys
from pathlib import Path

THREAD_VARIABLES = (
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "RAYON_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def parse_arguments():
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    known = sorted(module.name for module in modules if not module.name.startswith("_"))
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Time thetafolio beside its peers, and check that the answers agree.",
        epilog="THETAFOLIO_TEST_DATA names a folder of real prices; without it they are simulated.",
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: {', '.join(known)}")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that all works")
    parser.add_argument(
        "--threads", type=int, default=1, metavar="N", help="for both sides (default: 1)"
    )
    arguments = parser.parse_args()
    for name in arguments.names:
        if name not in known:
            parser.error(f"there is no benchmark {name!r}; choose from {', '.join(known)}")
    if arguments.threads < 1:
        parser.error("--threads must be at least 1")
    arguments.is_whole = not arguments.names
    arguments.names = arguments.names or known
    return arguments


def fix_threads(threads):
    """Give every library, here and in child processes, the same share of the machine."""
    # These override OpenBLAS's view of the processor, and one is unsafe without the other.
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(name, None)
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))
    # Thread pools that read none of those variables are held to the same number of cores.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-threads:])


def main():
    arguments = parse_arguments()
    fix_threads(arguments.threads)
    from ._harness import BenchmarkError, describe_machine, on_two_cores, run_process

    sys.stdout.reconfigure(encoding="utf-8", line_buffering=True)
    print(describe_machine(arguments.threads), end="\n\n")
    if arguments.quick:
        print("Quick run: the sizes are reduced, so the ratios are only a guide.\n")
    for name in arguments.names:
        try:
            module = importlib.import_module(f"benchmarks.{name}")
            print(f"## {module.__doc__.splitlines()[0].rstrip('.')}\n")
            module.main(arguments.quick)
        except BenchmarkError as error:
            sys.exit(f"FAILED {name}: {error}")
    if arguments.is_whole and arguments.threads == 1:
        again = (sys.executable, "-m", "benchmarks", "rebalance", "--threads", 2)
        print(on_two_cores(lambda: run_process(*again, *["--quick"] * arguments.quick)))


if __name__ == "__main__":
    main()
