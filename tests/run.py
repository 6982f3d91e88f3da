# SPDX-License-Identifier: GPL-2.0-only
"""Runs the tests in user space and in guests, one job to a core, and counts them."""
import argparse
import collections
import concurrent.futures
import functools
import os
import pathlib
import re
import subprocess
import sys
import tempfile
import xml.etree.ElementTree

TESTS = pathlib.Path(__file__).resolve().parent
BUILD = TESTS.parent / "build"
NUMBERS = "seed", "fences", "faults", "cuts", "minutes"
NO_TESTS = 5  # pytest's exit status
# What pytest says about itself. Its count covers one share of a run, and would mislead.
CHATTER = re.compile(r"=+ (test session starts|.* in [\d.]+s)|platform \S+ -- |rootdir: |configfile: |"
                     r"plugins: |collecting \.\.\. |-+ generated xml file")
# The name of each test that has failed and the last lines of its cause, for the end of the output.
failures = []


def note_failure(place, name, details):
    failures.append("\n    ".join([f"[{place}] {name} FAILED", *details.strip().splitlines()[-6:]]))


def say(text):
    """One write, so that the lines of two jobs do not mix."""
    sys.stdout.write(f"{text}\n")
    sys.stdout.flush()


def report(place, name, ok, details=""):
    say(f"[{place}] {name} " + ("PASSED" if ok else f"FAILED\n{details}"))
    if not ok:
        note_failure(place, name, details)
    return collections.Counter(["passed" if ok else "failed"])


def output_of(*command):
    return subprocess.run(command, text=True, errors="replace", stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT)


def run_rule(name):
    done = output_of(BUILD / "rules/test-rules", name)
    return report("rules", name, not done.returncode and f"OK ] {name}" in done.stdout, done.stdout)


def run_fuzzer(name):
    done = output_of("make", "-s", "-C", TESTS / "fuzz", "run", "SECONDS=3",
                     f"TARGET={name.removeprefix('fuzz_')}")
    return report("fuzz", name, not done.returncode, done.stdout)


def run_pytest(place, folder, arguments, options, environment=None):
    with tempfile.TemporaryDirectory() as scratch:
        results = pathlib.Path(scratch) / "results.xml"
        command = [sys.executable, "-B", "-m", "pytest", "-v", *["-s"] * bool(options.only),
                   f"--junitxml={results}", "-k", options.only, *arguments]
        with subprocess.Popen(command, cwd=TESTS / folder, env=environment, text=True, errors="replace",
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as pytest:
            for line in pytest.stdout:
                if line.strip() and not CHATTER.match(line):
                    say(f"[{place}] " + re.sub(r" +\[ *\d+%\]$", "", line.rstrip()))
        cases = xml.etree.ElementTree.parse(results).iter("testcase") if results.exists() else ()

    # A skip is no pass, and a test that passed counts as failed if its clean-up did not.
    verdicts = {}
    for case in cases:
        name = case.get("classname"), case.get("name")
        bad = [child for child in case if child.tag in ("failure", "error", "skipped")]
        if bad:
            note_failure(place, "::".join(name), bad[0].text or "")
        verdicts[name] = "failed" if bad else verdicts.get(name, "passed")
    count = collections.Counter(verdicts.values())
    if pytest.returncode not in (0, NO_TESTS) and not count["failed"]:
        count += report(place, "the run", False, f"pytest ended with {pytest.returncode}")
    return count


def guest_job(kernel, marks, claims, options):
    """Any number of runs of one job share its tests."""
    arguments = [f"--kernel={kernel}", "-m", marks, f"--claims={tempfile.mkdtemp(dir=claims)}",
                 *["--stock"] * options.stock, *(options.paths or ["."]),
                 *(f"--{name}={value}" for name in (*NUMBERS, "commit")
                   if (value := getattr(options, name)) is not None)]
    patience = {"LIO_PR_PATIENCE": "600"} if kernel == "debug" else {}
    return functools.partial(run_pytest, kernel, "guest", arguments, options, patience | dict(os.environ))


def user_space_jobs(options):
    def run_fuzzers(names):
        """They share a build directory, so they take turns."""
        return sum(map(run_fuzzer, names), collections.Counter())

    rules = subprocess.check_output([BUILD / "rules/test-rules", "--list"], text=True).split()
    fuzzers = subprocess.check_output(["make", "-s", "-C", TESTS / "fuzz", "list"], text=True).split()
    return [functools.partial(run_fuzzers, [f"fuzz_{name}" for name in fuzzers
                                            if options.only in f"fuzz_{name}"]),
            *(functools.partial(run_rule, name) for name in rules if options.only in name),
            functools.partial(run_pytest, "host", "host", [], options)]


def run_all(options, claims):
    kernels = dict.fromkeys(options.marked, " and every_kernel") | dict.fromkeys(options.kernels, "")
    total = collections.Counter()
    if options.cluster != "only":
        guests = {kernel: guest_job(kernel, f"not cluster{marks}", claims, options)
                  for kernel, marks in kernels.items()}
        jobs = [(None, job) for job in (user_space_jobs(options) if options.user_space else ())]
        # Each kernel gets a guest, and a core that then falls idle helps with another's tests.
        jobs += list(guests.items()) + list(reversed(guests.items())) * (options.jobs - 1)
        counts = collections.defaultdict(collections.Counter)
        with concurrent.futures.ThreadPoolExecutor(options.jobs) as pool:
            for kernel, future in [(kernel, pool.submit(job)) for kernel, job in jobs]:
                counts[kernel] += future.result()
        for kernel in options.kernels:
            if not counts[kernel] and not options.only:
                total += report(kernel, "finding a test", False, "the guest ran nothing")
        total = sum(counts.values(), total)
    if options.cluster != "none":
        cluster = "cluster and quick" if options.cluster == "quick" else "cluster"
        for kernel, marks in kernels.items():
            total += guest_job(kernel, cluster + marks, claims, options)()
    return total


def main():
    cores = len(os.sched_getaffinity(0))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kernels", nargs="*", help="the kernels that get every test")
    parser.add_argument("--marked", nargs="*", default=[], help="those that get every_kernel's")
    parser.add_argument("--only", default="", help="a part of the names of the tests to run")
    parser.add_argument("--paths", nargs="*", help="the folders or files of tests/guest to run")
    parser.add_argument("--user-space", action="store_true", help="also the tests without a guest")
    parser.add_argument("--cluster", choices=("none", "quick", "all", "only"), default="none")
    parser.add_argument("--jobs", type=lambda text: max(1, min(cores, int(text))), default=cores)
    parser.add_argument("--stock", action="store_true")
    parser.add_argument("--commit")
    for name in NUMBERS:
        parser.add_argument(f"--{name}", type=int)
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as claims:
        total = run_all(options, claims)
    if not total:
        total += report("all", "finding a test", False, f"none is named like '{options.only}'")
    if failures:
        print("The failures again, in short:", *failures, sep="\n")
    print(f"{total['passed']} passed, {total['failed']} failed")
    return bool(total["failed"])


if __name__ == "__main__":
    sys.exit(main())
