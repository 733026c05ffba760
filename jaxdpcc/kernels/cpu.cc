// The entry points on a CPU. They need no C++ library and no Python headers.
#if defined(__x86_64__)
#include <cpuid.h>
#endif

#include "kernels/anneal.h"
#include "xla/ffi/api/c_api.h"
#include MODEL

#define ENTRY extern "C" __attribute__((visibility("default")))

constexpr int INPUTS = 3 + TABLES;

// compiling.py looks for this in the file, to tell whether it is out of date.
ENTRY const char* source_digest() { return DIGEST; }

// The words of memory that one walker needs.
ENTRY long long workspace_size(const Walker::Sizes* sizes, int on_gpu) {
    Tables none{};
    Arena arena{nullptr, 0, !on_gpu};
    Walker walker(*sizes, none, arena);
    return arena.words;
}

// `buffers` are those of a GPU's entry, in the same order. Without `flatten`, lambdas stay calls
// and nothing vectorises.
ENTRY __attribute__((flatten)) void anneal_buffers(void* const* buffers) {
    Tables tables{};
    for (int k = 0; k < TABLES; k++) tables.all[k] = buffers[3 + k];
    anneal_all<Walker>(static_cast<const Launch*>(buffers[0]),
                       static_cast<const Order*>(buffers[1]), static_cast<const int*>(buffers[2]),
                       tables, static_cast<int*>(buffers[INPUTS]),
                       static_cast<int*>(buffers[INPUTS + 1]), 0, 1);
}

// The same for XLA, which first asks which version of its interface this speaks.
ENTRY XLA_FFI_Error* anneal_for_xla(XLA_FFI_CallFrame* frame) {
    if (auto* asked = frame->extension_start; asked && asked->type == XLA_FFI_Extension_Metadata) {
        XLA_FFI_Metadata* answer = reinterpret_cast<XLA_FFI_Metadata_Extension*>(asked)->metadata;
        answer->api_version = {XLA_FFI_Api_Version_STRUCT_SIZE, nullptr, XLA_FFI_API_MAJOR,
                               XLA_FFI_API_MINOR};
        // Only the interface's oldest parts are used, so any minor version will do.
        if (frame->api) answer->api_version.minor_version = frame->api->api_version.minor_version;
        answer->traits = 0;
        return nullptr;
    }
    void* buffers[INPUTS + 2];
    for (int k = 0; k < INPUTS + 2; k++) {
        void* buffer = k < INPUTS ? frame->args.args[k] : frame->rets.rets[k - INPUTS];
        buffers[k] = static_cast<XLA_FFI_Buffer*>(buffer)->data;
    }
    anneal_buffers(buffers);
    return nullptr;
}

// Whether this processor, and its operating system, can run the build for AVX2.
ENTRY int has_avx2() {
#if defined(__x86_64__)
    unsigned a, b, c, d, wanted = bit_FMA | bit_POPCNT | bit_OSXSAVE | bit_AVX;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & wanted) != wanted) return 0;
    __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    if ((a & 6) != 6) return 0;  // the wide registers are not saved between threads
    wanted = bit_AVX2 | bit_BMI | bit_BMI2;
    return __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & wanted) == wanted;
#else
    return 0;
#endif
}
