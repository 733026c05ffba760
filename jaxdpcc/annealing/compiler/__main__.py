"""`python -m jaxdpcc.annealing.compiler MODEL TARGET` writes machine code to standard output."""

import gc
import sys
from importlib import import_module

gc.disable()  # the process is short, and collecting would take a fifth of its time
output, sys.stdout = sys.stdout.buffer, sys.stderr
model, target = import_module(sys.argv[1]), sys.argv[2]
if target == "cpu":
    from jaxdpcc.annealing.compiler.for_cpu import object_code

    output.write(object_code(model))
else:
    from jaxdpcc.annealing.compiler.for_gpu import cubin, ptx

    output.write(cubin(ptx(model, target), target))
