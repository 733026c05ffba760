// Runs one launch of a form of the kernel: main FOLDER BLOCKS SHARED_BYTES [unfenced]
//
// The folder has a file for each of the launch's buffers, and the reports are written over theirs.
// Each buffer has memory of just its size, so that a sanitizer sees any access beyond it.
#include <cstdio>
#include <cstdlib>
#include <string>
#include <utility>

constexpr int BUFFERS = 17, REPORTS = 15;
void* contents[BUFFERS];
long lengths[BUFFERS], shared_bytes;

#ifdef ON_CPU
#include "kernels/cpu.cc"

void launch(unsigned, bool) { anneal_buffers(contents); }
#else
#include "warp.h"

alignas(32) int shared_workspace[1 << 16];

#ifdef TRANSLATED
#include "ptx.h"
#include TRANSLATED

void kernel() { (shared_bytes ? anneal_in_shared : anneal_in_global)(); }
#else
#include "kernels/gpu.cu"

// A buffer, as whichever kind of pointer is asked for.
struct Argument {
    void* buffer;

    template <class T>
    operator T*() const {
        return static_cast<T*>(buffer);
    }
};

template <int... K>
void call(std::integer_sequence<int, K...>) {
    (shared_bytes ? anneal_in_shared : anneal_in_global)(Argument{contents[K]}...);
}

void kernel() { call(std::make_integer_sequence<int, BUFFERS>{}); }
#endif

void launch(unsigned blocks, bool unfenced) {
    warp::fences_order = !unfenced, gridDim.x = blocks;
    for (blockIdx.x = 0; blockIdx.x < blocks; blockIdx.x++) {
        for (long k = 0; k < shared_bytes / 4; k++) shared_workspace[k] = std::rand();
        warp::run(kernel);
    }
}
#endif

std::FILE* open(const char* folder, int buffer, const char* mode) {
    return std::fopen((folder + ("/" + std::to_string(buffer))).c_str(), mode);
}

int main(int count, char** arguments) {
    for (int k = 0; k < BUFFERS; k++) {
        std::FILE* file = open(arguments[1], k, "rb");
        std::fseek(file, 0, SEEK_END);
        contents[k] = std::malloc(lengths[k] = std::ftell(file));
        std::rewind(file);
        if (std::fread(contents[k], lengths[k], 1, file) != 1 || std::fclose(file)) return 2;
    }
    shared_bytes = std::atol(arguments[3]);
    launch(std::atoi(arguments[2]), count > 4);
    std::FILE* file = open(arguments[1], REPORTS, "wb");
    return std::fwrite(contents[REPORTS], lengths[REPORTS], 1, file) != 1 || std::fclose(file);
}
