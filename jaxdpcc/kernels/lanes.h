// Lanes: the only code that differs between a CPU and a GPU.
//
// A walker is serial code with short parallel loops in it. On a CPU those loops are SIMD loops. On
// a GPU a walker is one warp: all 32 threads run the serial code with the same values, and share
// out the loops. Two rules make both forms give the same bytes:
//
//  1. Memory is written only inside a function of this file, and the iterations of one call touch
//     no address that another of them writes. Each call is fenced, so any code may read.
//  2. Only integers are summed across lanes, so their order does not matter.
#pragma once

using Word = unsigned;  // a set of 32 things, or 32 random bits
constexpr int WORD_BITS = 32;

#if defined(__CUDACC__) || defined(EMULATED_WARP)

#define INLINE __device__ __forceinline__

INLINE int count_bits(Word word) { return __popc(word); }
INLINE int lowest_bit(Word word) { return __popc((word & (0 - word)) - 1); }
INLINE int bits_of(float x) { return __float_as_int(x); }
INLINE float float_of(int bits) { return __int_as_float(bits); }
INLINE float fused(float a, float b, float c) { return fmaf(a, b, c); }
INLINE float absolute(float x) { return fabsf(x); }
INLINE float root(float x) { return sqrtf(x); }

namespace lanes {

// A GPU has arithmetic to spare and little memory for each walker.
constexpr bool RECOMPUTE = true;
constexpr Word ALL = 0xffffffff;

INLINE int own() { return threadIdx.x; }

template <class F>
INLINE void once(F f) {
    __syncwarp();
    if (own() == 0) f();
    __syncwarp();
}

template <class F>
INLINE void each(int n, F f) {
    __syncwarp();
#pragma unroll 1
    for (int i = own(); i < n; i += WORD_BITS) f(i);
    __syncwarp();
}

template <class F>
INLINE int sum(int n, F f) {
    int total = 0;
    each(n, [&](int i) { total += f(i); });
    for (int apart = WORD_BITS / 2; apart; apart /= 2) total += __shfl_xor_sync(ALL, total, apart);
    return total;
}

template <class F>
INLINE void each_scattered(int n, F f) {
    each(n, f);
}

template <class F>
INLINE int sum_scattered(int n, F f) {
    return sum(n, f);
}

template <class... Planes>
INLINE int common_bits(const Word* window, int runs, int length, int stride, Planes... planes) {
    return sum(runs * length, [&](int i) {
        int at = i + i / length * (stride - length);
        return count_bits((window[i] & ... & planes[at]));
    });
}

template <int WIDTH, class F>
INLINE int sum_blocks(int blocks, F f) {
    return sum(blocks * WIDTH, [&](Word i) { return f(i / WIDTH, i % WIDTH); });
}

template <class F>
INLINE Word vote(F f) {
    return __ballot_sync(ALL, f(own()));
}

template <class F>
INLINE auto specialise(bool flag, F f) {
    return f(flag);
}

}  // namespace lanes

#else

#define INLINE inline __attribute__((always_inline))

INLINE int count_bits(Word word) { return __builtin_popcount(word); }
INLINE int lowest_bit(Word word) { return __builtin_ctz(word); }
INLINE int bits_of(float x) {
    int bits;
    __builtin_memcpy(&bits, &x, sizeof x);
    return bits;
}
INLINE float float_of(int bits) {
    float x;
    __builtin_memcpy(&x, &bits, sizeof x);
    return x;
}
INLINE float absolute(float x) { return __builtin_fabsf(x); }
INLINE float root(float x) { return __builtin_sqrtf(x); }

// a * b + c, rounded once. The compiler fuses nothing else, so every form rounds alike. An x86
// processor without the instruction rounds twice, as XLA does there.
INLINE float fused(float a, float b, float c) {
#if defined(__x86_64__) && !defined(__FMA__)
    return a * b + c;
#else
    return __builtin_fmaf(a, b, c);
#endif
}

namespace lanes {

// Whether to compute a thing again, and not keep it.
constexpr bool RECOMPUTE = false;

// f(), for a write to memory in serial code.
template <class F>
INLINE void once(F f) {
    f();
}

// f(i) for each i below n.
template <class F>
INLINE void each(int n, F f) {
#pragma omp simd
    for (int i = 0; i < n; i++) f(i);
}

// The sum of f(i) for each i below n.
template <class F>
INLINE int sum(int n, F f) {
    int total = 0;
#pragma omp simd reduction(+ : total)
    for (int i = 0; i < n; i++) total += f(i);
    return total;
}

// The same two, where f branches or writes here and there, so that SIMD would not pay.
template <class F>
INLINE void each_scattered(int n, F f) {
    for (int i = 0; i < n; i++) f(i);
}

template <class F>
INLINE int sum_scattered(int n, F f) {
    int total = 0;
    for (int i = 0; i < n; i++) total += f(i);
    return total;
}

INLINE unsigned long long two_words(const Word* first) {
    unsigned long long both;
    __builtin_memcpy(&both, first, sizeof both);
    return both;
}

// The bits that are set in a window and in all planes. The window is so many runs of words, which
// lie end to end in it and `stride` apart in a plane.
template <class... Planes>
INLINE int common_bits(const Word* window, int runs, int length, int stride, Planes... planes) {
    int total = 0;
    for (int run = 0; run < runs; run++, window += length, ((planes += stride), ...)) {
        for (int i = 0; i + 1 < length; i += 2) {
            total += __builtin_popcountll((two_words(window + i) & ... & two_words(planes + i)));
        }
        if (length % 2) total += count_bits((window[length - 1] & ... & planes[length - 1]));
    }
    return total;
}

// The sum of f(block, lane) over so many blocks of WIDTH lanes.
template <int WIDTH, class F>
INLINE int sum_blocks(int blocks, F f) {
    int totals[WIDTH] = {};
    for (int block = 0; block < blocks; block++) {
        each(WIDTH, [&](int lane) { totals[lane] += f(block, lane); });
    }
    return sum(WIDTH, [&](int lane) { return totals[lane]; });
}

// The set of those i below 32 for which f(i) holds.
template <class F>
INLINE Word vote(F f) {
    Word votes = 0;
#pragma omp simd reduction(| : votes)
    for (int i = 0; i < WORD_BITS; i++) votes |= Word(f(i)) << i;
    return votes;
}

template <bool VALUE>
struct Known {
    constexpr operator bool() const { return VALUE; }
};

// f(flag), compiled once for each value, because a branch in a loop would stop it vectorising.
template <class F>
INLINE auto specialise(bool flag, F f) {
    return flag ? f(Known<true>{}) : f(Known<false>{});
}

}  // namespace lanes

#endif

template <class T>
INLINE T lesser(T a, T b) {
    return a < b ? a : b;
}

template <class T>
INLINE T greater(T a, T b) {
    return a > b ? a : b;
}

template <class T>
INLINE T clamp(T x, T low, T high) {
    return lesser(greater(x, low), high);
}

// The polynomial with these coefficients, the highest power's first.
template <class... Lower>
INLINE float horner(float x, float highest, Lower... lower) {
    ((highest = fused(highest, x, lower)), ...);
    return highest;
}
