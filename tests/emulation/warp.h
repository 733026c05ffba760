// A GPU's warp on a CPU. Each lane is a fibre that runs alone until its next warp-wide call, and
// the lanes take their turns in a new random order each time.
//
// To ThreadSanitizer each lane is a thread, and only __syncwarp orders their memory accesses. That
// is all that CUDA promises.
#pragma once

#include <ucontext.h>

#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>

#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>
#else
inline void* __tsan_get_current_fiber() { return nullptr; }
inline void* __tsan_create_fiber(unsigned) { return nullptr; }
inline void __tsan_destroy_fiber(void*) {}
inline void __tsan_switch_to_fiber(void*, unsigned) {}
inline void __tsan_acquire(void*) {}
inline void __tsan_release(void*) {}
constexpr unsigned __tsan_switch_to_fiber_no_sync = 1;
#endif

#define EMULATED_WARP
#define __device__
#define __global__
#define __shared__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define UNWATCHED __attribute__((no_sanitize("thread"), noinline))

struct Index {
    unsigned x;
};
inline Index threadIdx, blockIdx, gridDim;

[[noreturn]] inline void fail(const char* why) {
    std::fprintf(stderr, "%s\n", why);
    std::exit(1);
}

namespace warp {

constexpr unsigned LANES = 32;
enum Call { END, FENCE, SHUFFLE, BALLOT };

struct Lane {
    ucontext_t context;
    void* fibre;
    Call call;
    unsigned given;
    char stack[1 << 19];
};

inline Lane lanes[LANES], scheduler;
inline unsigned exchanged[LANES], turn;
inline void (*program)();
// Places to which the sanitizer ties the order. A fence's own stays in use until the next fence.
inline char fences[2], start, finish;
// For a test that the sanitizer notices when the fences are missing.
inline bool fences_order = true;

UNWATCHED inline void pass(Lane& from, Lane& to) {
    __tsan_switch_to_fiber(to.fibre, __tsan_switch_to_fiber_no_sync);
    swapcontext(&from.context, &to.context);
}

// Waits for all lanes. `exchanged` then holds what each gave.
UNWATCHED inline void meet(Call call, unsigned given) {
    Lane& own = lanes[threadIdx.x];
    char* fence = call == FENCE && fences_order ? fences + turn % 2 : nullptr;
    own.call = call, own.given = given;
    if (fence) __tsan_release(fence);
    pass(own, scheduler);
    if (fence) __tsan_acquire(fence);
}

UNWATCHED inline void lane_main() {
    __tsan_acquire(&start);
    program();
    __tsan_release(&finish);
    meet(END, 0);
}

UNWATCHED inline void run(void (*body)()) {
    unsigned order[LANES];
    program = body, scheduler.fibre = __tsan_get_current_fiber();
    for (unsigned k = 0; k < LANES; k++) {
        Lane& lane = lanes[order[k] = k];
        getcontext(&lane.context);
        lane.context.uc_stack.ss_sp = lane.stack, lane.context.uc_stack.ss_size = sizeof lane.stack;
        makecontext(&lane.context, lane_main, 0);
        lane.fibre = __tsan_create_fiber(0);
    }
    __tsan_release(&start);
    do {
        for (unsigned k = 0; k < LANES; k++) {
            unsigned other = k + std::rand() % (LANES - k), next = order[other];
            order[other] = order[k], order[k] = threadIdx.x = next;
            pass(scheduler, lanes[next]);
        }
        for (unsigned k = 0; k < LANES; k++) {
            if (lanes[k].call != lanes[0].call) fail("The lanes wait at different calls.");
            exchanged[k] = lanes[k].given;
        }
        turn += lanes[0].call == FENCE;
    } while (lanes[0].call != END);
    __tsan_acquire(&finish);
    for (Lane& lane : lanes) __tsan_destroy_fiber(lane.fibre);
}

}  // namespace warp

inline void __syncwarp() { warp::meet(warp::FENCE, 0); }

UNWATCHED inline int __shfl_xor_sync(unsigned, int value, int apart) {
    warp::meet(warp::SHUFFLE, value);
    return warp::exchanged[threadIdx.x ^ apart];
}

UNWATCHED inline unsigned __ballot_sync(unsigned, bool vote) {
    warp::meet(warp::BALLOT, vote);
    unsigned votes = 0;
    for (unsigned k = 0; k < warp::LANES; k++) votes |= warp::exchanged[k] << k;
    return votes;
}

inline int __popc(unsigned word) { return __builtin_popcount(word); }
inline int __float_as_int(float x) { return __builtin_bit_cast(int, x); }
inline float __int_as_float(int bits) { return __builtin_bit_cast(float, bits); }
