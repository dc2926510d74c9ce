"""Simulations that hang or die, where worker processes can import them without JAX."""

import os
import re
import subprocess
import sys
import threading
import time

state = threading.local()


def simulate(x, log=None):
    if log:
        with open(log, "a") as file:
            print(*x, file=file)
    if x[0] == 4.5:
        if x[1] == 0:
            os._exit(3)
        if x[1] == 1:
            os.kill(os.getpid(), 9)
        if x[1] == 2:
            re.match("(a+)+b", "a" * 99)  # Compiled code that keeps the interpreter's lock.
        if x[1] == 3:
            raise ZeroDivisionError("mine")
        if x[1] == 4:
            sys.exit(5)
        threading.Event().wait()
    return ((x - 1) ** 2).sum()


def prepare(value, seconds):
    time.sleep(seconds)
    state.value = value


def prepared(x):
    return simulate(x) + state.value


def pid(x):
    return float(os.getpid())


def says_and_hangs(x):
    os.write(1, b"hanging\n")
    threading.Event().wait()


def starts_a_program(x):
    subprocess.run([sys.executable, "-c", "import hanging_model as m; m.says_and_hangs(0)"])
