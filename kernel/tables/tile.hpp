// The inner loops of bucket.cpp. Each is inlined into one function per instruction set.
#pragma once

#include <cstring>

#include "tables/table.hpp"

#define BAGWISE_INLINE [[gnu::always_inline]] inline

namespace bagwise {

// How to read one input as a tile: `offsets.size()` stretches, each of `run` adjacent entries that
// are repeated `spread` times apiece, and the whole of that `copies` times over.
struct Reader {
    const Table* table;
    int64_t value_stride = 0;
    std::vector<int64_t> outer_strides;
    std::vector<int64_t> offsets;
    int64_t run = 1, spread = 1, copies = 1;

    bool is_constant() const { return offsets.size() == 1 && run == 1; }
    bool is_flat() const { return offsets.size() == 1 && spread == 1 && copies == 1; }
};

template <class T, class S>
BAGWISE_INLINE T convert(S entry) {
    if constexpr (sizeof(S) == sizeof(T)) return entry;
    if constexpr (sizeof(S) > sizeof(T)) return static_cast<T>(std::min<S>(entry, kTop<T>));
    return entry == kTop<S> ? kTop<T> : static_cast<T>(entry);
}

constexpr int64_t kStoreBytes = 32;

template <int Spread, class T, class S>
BAGWISE_INLINE void spread_runs(const Reader& reader, const S* __restrict from, T* __restrict to) {
    const int64_t run = reader.run;
    for (int64_t offset : reader.offsets) {
        for (int64_t i = 0; i < run; ++i) {
            const T entry = convert<T>(from[offset + i]);
            for (int64_t j = 0; j < Spread; ++j) to[i * Spread + j] = entry;
        }
        to += run * Spread;
    }
}

// Repeats each entry in whole vector stores, so it writes up to kStoreBytes beyond the end.
template <class T, class S>
BAGWISE_INLINE void spread_freely(const Reader& reader, const S* __restrict from, T* __restrict to) {
    using Store [[gnu::vector_size(kStoreBytes)]] = T;
    const int64_t run = reader.run, spread = reader.spread;
    for (int64_t offset : reader.offsets) {
        for (int64_t i = 0; i < run; ++i, to += spread) {
            const Store entries = Store{} + convert<T>(from[offset + i]);
            for (int64_t j = 0; j < spread; j += kStoreBytes / sizeof(T))
                std::memcpy(to + j, &entries, kStoreBytes);
        }
    }
}

template <class T, class S>
BAGWISE_INLINE void expand_from(const Reader& reader, const S* __restrict from, T* __restrict to) {
    const int64_t count = reader.offsets.size(), length = count * reader.run * reader.spread;
    if (length == count) {
        const int64_t* offsets = reader.offsets.data();
        for (int64_t i = 0; i < count; ++i) to[i] = convert<T>(from[offsets[i]]);
    } else if (reader.spread == 1) {
        spread_runs<1>(reader, from, to);
    } else if (reader.spread == 2) {
        spread_runs<2>(reader, from, to);
    } else if (reader.spread == 4) {
        spread_runs<4>(reader, from, to);
    } else {
        spread_freely(reader, from, to);
    }
    for (int64_t done = length, all = length * reader.copies; done < all; done *= 2)
        std::memcpy(to + done, to, std::min(done, all - done) * sizeof(T));
}

// The input's tile at `offset`: in place where it is already flat, otherwise written to `scratch`,
// which has kStoreBytes to spare.
template <class T>
BAGWISE_INLINE const T* read_tile(const Reader& reader, int64_t offset, T* scratch) {
    const void* data = reader.table->data;
    const int bytes = reader.table->bytes;
    if (bytes == sizeof(T) && reader.is_flat()) return static_cast<const T*>(data) + offset;
    if (bytes == 2) expand_from(reader, static_cast<const uint16_t*>(data) + offset, scratch);
    if (bytes == 4) expand_from(reader, static_cast<const uint32_t*>(data) + offset, scratch);
    if (bytes == 8) expand_from(reader, static_cast<const uint64_t*>(data) + offset, scratch);
    return scratch;
}

template <class T>
BAGWISE_INLINE T plus(T a, T b) {
    return std::min<T>(a + b, kTop<T>);
}

template <class T>
BAGWISE_INLINE void add_tiles(const T* a, const T* b, T* __restrict sum, int64_t count) {
    for (int64_t i = 0; i < count; ++i) sum[i] = plus(a[i], b[i]);
}

template <class T>
BAGWISE_INLINE void fold_tiles(const T* a, const T* b, T constant, T value, bool is_first, T* __restrict best,
                               T* __restrict choice, int64_t count) {
    if (is_first) {
        for (int64_t i = 0; i < count; ++i) {
            best[i] = plus(plus(a[i], b[i]), constant);
            choice[i] = value;
        }
        return;
    }
    for (int64_t i = 0; i < count; ++i) {
        const T sum = plus(a[i], b[i]) + constant;
        const T old = best[i], chosen = choice[i];
        choice[i] = sum < old ? value : chosen;
        best[i] = std::min(sum, old);
    }
}

// `flags` has room for `count` bytes rounded up to a multiple of eight.
template <class T>
BAGWISE_INLINE void pack_plane(const T* __restrict choice, int plane, int64_t count,
                               uint8_t* __restrict flags, std::byte* __restrict bits) {
    const T mask = static_cast<T>(T{1} << plane);
    for (int64_t i = 0; i < count; ++i) flags[i] = (choice[i] & mask) != 0;
    for (int64_t i = 0; i < (count + 7) / 8; ++i) {
        uint64_t eight;
        std::memcpy(&eight, flags + 8 * i, 8);
        bits[i] = static_cast<std::byte>((eight * 0x0102040810204080ULL) >> 56);
    }
}

}  // namespace bagwise
