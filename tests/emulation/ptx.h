// What the output of translate.py needs: PTX's types, and memory that faults as a GPU's does.
#pragma once

using u8 = unsigned char;
using s16 = short;
using u16 = unsigned short;
using s32 = int;
using u32 = unsigned;
using s64 = long long;
using u64 = unsigned long long;
using f32 = float;
using pred = bool;

// An address in the shared space is an offset from here.
constexpr u32 SHARED_START = 1024;

inline u64 from_shared(u64 offset) { return u64(shared_workspace) + (offset - SHARED_START); }

inline bool within(u64 address, u64 size, const void* start, long length) {
    return address >= u64(start) && address + size <= u64(start) + length;
}

enum Space { GENERIC, GLOBAL, SHARED };

inline void* checked(Space space, u64 address, u64 size, bool written) {
    if (space == SHARED) address = from_shared(u32(address));
    if (address % size) fail("An access is misaligned.");
    bool valid = space != GLOBAL && within(address, size, shared_workspace, shared_bytes);
    for (int k = written ? REPORTS : 0; k < BUFFERS && !valid && space != SHARED; k++) {
        valid = within(address, size, contents[k], lengths[k]);
    }
    if (!valid) fail("An access is outside its memory.");
    return reinterpret_cast<void*>(address);
}

// PTX saturates, where C++ leaves the result undefined.
inline s32 truncated(f32 x) {
    return x != x ? 0 : x >= 0x1p31f ? 0x7fffffff : x < -0x1p31f ? -0x7fffffff - 1 : s32(x);
}
