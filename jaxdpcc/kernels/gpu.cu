// The entry points on a GPU, where a block is one warp. XLA launches them itself, from PTX.
#include "kernels/anneal.h"
#include MODEL

#define PARAMETERS                                                                                \
    const Launch *launch, const Order *orders, const int *starts, const void *t0, const void *t1, \
        const void *t2, const void *t3, const void *t4, const void *t5, const void *t6,           \
        const void *t7, const void *t8, const void *t9, const void *t10, const void *t11,         \
        int *reports, int *workspace
#define ALL_TABLES Tables{{t0, t1, t2, t3, t4, t5, t6, t7, t8, t9, t10, t11}, 0}

// Registers are rationed so that a multiprocessor holds this many walkers.
constexpr int RESIDENT_WALKERS = 16;
#define ENTRY extern "C" __global__ void __launch_bounds__(WORD_BITS, RESIDENT_WALKERS)

extern __shared__ int shared_workspace[];

ENTRY anneal_in_shared(PARAMETERS) {
    (void)workspace;
    anneal_all<Walker>(launch, orders, starts, ALL_TABLES, reports, shared_workspace, blockIdx.x,
                       gridDim.x);
}

ENTRY anneal_in_global(PARAMETERS) {
    int* own = workspace + (long long)blockIdx.x * launch->workspace_words;
    anneal_all<Walker>(launch, orders, starts, ALL_TABLES, reports, own, blockIdx.x, gridDim.x);
}
