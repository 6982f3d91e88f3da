# SPDX-License-Identifier: GPL-2.0-only
"""Runs the tests in user space and then in a guest for each kernel, and counts them."""
import argparse
import collections
import concurrent.futures
import os
import pathlib
import re
import subprocess
import sys
import xml.etree.ElementTree

TESTS = pathlib.Path(__file__).resolve().parent
BUILD = TESTS.parent / "build"
NO_TESTS = 5  # pytest's exit status


def report(place, name, ok, details=""):
    print(f"[{place}] {name} {'PASSED' if ok else 'FAILED'}", flush=True)
    if not ok:
        print(details)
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


def run_guest(kernel, options):
    results = BUILD / f"results-{kernel}.xml"
    results.unlink(missing_ok=True)
    command = [sys.executable, "-B", "-m", "pytest", "-v", *["-s"] * bool(options.only),
               f"--junitxml={results}", f"--kernel={kernel}", "-k", options.only,
               *["--stock"] * options.stock, "package/package_test.py" if options.package else ".",
               *(f"--{name}={value}" for name in ("seed", "fences", "cuts")
                 if (value := getattr(options, name)) is not None)]
    with subprocess.Popen(command, cwd=TESTS / "guest", text=True, errors="replace",
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as pytest:
        for line in pytest.stdout:
            if line.strip():
                print(f"[{kernel}]", re.sub(r" +\[ *\d+%\]$", "", line.rstrip()), flush=True)

    # A skip is no pass, and a test that passed counts as failed if its clean-up did not.
    verdicts = {}
    for case in xml.etree.ElementTree.parse(results).iter("testcase") if results.exists() else ():
        name = case.get("classname"), case.get("name")
        bad = any(child.tag in ("failure", "error", "skipped") for child in case)
        verdicts[name] = "failed" if bad else verdicts.get(name, "passed")
    count = collections.Counter(verdicts.values())
    if pytest.returncode and not count["failed"] and not (options.only and
                                                          pytest.returncode == NO_TESTS):
        count += report(kernel, "the guest", False, f"pytest ended with {pytest.returncode}")
    return count


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kernels", nargs="*")
    parser.add_argument("--only", default="", help="a part of the names of the tests to run")
    parser.add_argument("--stock", action="store_true")
    parser.add_argument("--package", action="store_true")
    for name in "seed", "fences", "cuts":
        parser.add_argument(f"--{name}", type=int)
    options = parser.parse_args()

    total = collections.Counter()
    with concurrent.futures.ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        if not (options.stock or options.package or options.kernels == ["debug"]):
            rules = subprocess.check_output([BUILD / "rules/test-rules", "--list"], text=True)
            total += sum(pool.map(run_rule, [name for name in rules.split()
                                             if options.only in name]), collections.Counter())
            fuzzers = subprocess.check_output(["make", "-s", "-C", TESTS / "fuzz", "list"],
                                              text=True)
            for name in fuzzers.split():
                if options.only in f"fuzz_{name}":
                    total += run_fuzzer(f"fuzz_{name}")
        total += sum(pool.map(lambda kernel: run_guest(kernel, options), options.kernels),
                     collections.Counter())
    if not total:
        total += report("all", "finding a test", False, f"none is named like {options.only}")
    print(f"{total['passed']} passed, {total['failed']} failed")
    return bool(total["failed"])


if __name__ == "__main__":
    sys.exit(main())
