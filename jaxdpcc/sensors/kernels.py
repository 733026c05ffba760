"""The annealing kernels of the two problems. Run this module to compile both ahead of any run."""

from jaxdpcc.annealing.kernel import Kernel

DEPLOYMENT = Kernel("jaxdpcc.sensors.deployment")
SITING = Kernel("jaxdpcc.sensors.siting")
KERNELS = DEPLOYMENT, SITING

if __name__ == "__main__":
    for begun in [kernel.code() for kernel in KERNELS]:
        begun.result()
