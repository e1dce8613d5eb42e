#include "tables/bucket.hpp"

#include <bit>
#include <cstdlib>
#include <string_view>
#include <thread>

#include "tables/tile.hpp"

namespace bagwise {
namespace {

static_assert(std::endian::native == std::endian::little, "pack_plane assumes little-endian words");

constexpr int64_t kTileEntries = 2048;
constexpr int64_t kResidentEntries = 1 << 18;
constexpr int64_t kShortestStretch = 12;  // below this, a plain gather beats vector copies
constexpr double kEntriesPerThread = 1 << 19;

// The shape of one elimination.
struct Layout {
    int64_t values;
    std::vector<Axis> axes;  // of the result; the first `outer` of them count tiles
    size_t outer = 0;
    int64_t tile = 1;
    double tiles = 1;
    int bytes = 8;
    Cost bias = 0;
    std::vector<Reader> constants;  // the same across a tile
    std::vector<Reader> resident;   // the same for every tile, so added up once
    std::vector<Reader> moving;
};

// One thread's part of the tiles, and what it learnt about them.
struct Share {
    int64_t begin, end;
    void* result;
    const Choices* choices;
    std::vector<Cost> marginal;  // filled instead of `result` when that is null
    Cost least = kForbidden, largest = 0;
};

int64_t stride_in(const Table& table, int variable) {
    int64_t stride = 0;
    for (const Axis& axis : table.axes)
        if (axis.variable == variable) stride += axis.stride;
    return stride;
}

Reader make_reader(const Table& table, int variable, const Layout& layout) {
    Reader reader{&table, stride_in(table, variable), {}, {0}};
    const auto stride = [&](size_t i) { return stride_in(table, layout.axes[i].variable); };
    for (size_t i = 0; i < layout.outer; ++i) reader.outer_strides.push_back(stride(i));

    size_t begin = layout.outer, end = layout.axes.size();
    while (end > begin && stride(end - 1) == 0) reader.spread *= layout.axes[--end].size;
    while (end > begin && stride(end - 1) == reader.run) reader.run *= layout.axes[--end].size;
    while (begin < end && stride(begin) == 0) reader.copies *= layout.axes[begin++].size;
    if (begin < end && reader.run * reader.spread < kShortestStretch) {
        reader.run = reader.spread = 1;
        end = layout.axes.size();
    }
    for (size_t i = end; i-- > begin;) {
        const size_t known = reader.offsets.size();
        const int64_t step = stride(i);
        reader.offsets.resize(known * layout.axes[i].size);
        for (size_t j = known; j < reader.offsets.size(); ++j)
            reader.offsets[j] = reader.offsets[j - known] + step;
    }
    return reader;
}

Layout lay_out(Inputs inputs, int variable, int64_t size, const std::vector<int>& rank) {
    Layout layout;
    layout.values = size;
    Cost largest = 0;
    for (const Table* input : inputs) {
        largest = add(largest, input->largest);
        layout.bias += input->bias;
        for (const Axis& axis : input->axes)
            if (axis.variable != variable) layout.axes.push_back(axis);
    }
    require(largest < kForbidden, "the costs add up to more than 2^62");
    const Cost needed = std::max(largest, size);
    layout.bytes = needed < kTop<uint16_t> ? 2 : needed < kTop<uint32_t> ? 4 : 8;

    auto& axes = layout.axes;
    std::ranges::sort(axes, {}, [&](const Axis& axis) { return rank[axis.variable]; });
    axes.erase(std::ranges::unique(axes, {}, &Axis::variable).begin(), axes.end());
    layout.outer = axes.size();
    while (layout.outer > 0) {
        const int64_t larger = layout.tile * axes[layout.outer - 1].size;
        if (layout.tile > 1 && larger > (layout.tile < 64 ? 4 : 1) * kTileEntries) break;
        layout.tile = larger;
        --layout.outer;
    }
    for (size_t i = 0; i < layout.outer; ++i) layout.tiles *= axes[i].size;
    if (layout.tiles * layout.tile > 0x1p50) throw OverBudget();
    int64_t stride = 1;
    for (size_t i = axes.size(); i-- > 0; stride *= axes[i].size) axes[i].stride = stride;

    const bool keep_resident = layout.tiles > 1 && size * layout.tile <= kResidentEntries;
    for (const Table* input : inputs) {
        Reader reader = make_reader(*input, variable, layout);
        const bool stays = std::ranges::all_of(reader.outer_strides, [](int64_t s) { return s == 0; });
        auto& group = reader.is_constant()     ? layout.constants
                      : stays && keep_resident ? layout.resident
                                               : layout.moving;
        group.push_back(std::move(reader));
    }
    return layout;
}

BAGWISE_INLINE int64_t offset_of(const Reader& reader, const Ints& digits, int64_t value) {
    int64_t offset = reader.value_stride * value;
    for (size_t i = 0; i < digits.size(); ++i) offset += reader.outer_strides[i] * digits[i];
    return offset;
}

template <class T>
BAGWISE_INLINE void run_share(const Layout& layout, Share& share, const Stop& stop) {
    const int64_t tile = layout.tile, pitch = (tile + kStoreBytes + 63) / 64 * 64;
    const int64_t resident_entries = layout.resident.empty() ? 0 : layout.values * pitch;
    const auto storage = std::make_unique_for_overwrite<T[]>(7 * pitch + resident_entries + 32);
    T* const zeros = storage.get() + (-reinterpret_cast<uintptr_t>(storage.get()) % 64) / sizeof(T);
    T *const sums[2] = {zeros + pitch, zeros + 2 * pitch}, *const reads[2] = {zeros + 3 * pitch,
                                                                              zeros + 4 * pitch};
    T *const choice = zeros + 5 * pitch, *const resident = zeros + 7 * pitch;
    uint8_t* const flags = reinterpret_cast<uint8_t*>(zeros + 6 * pitch);
    std::fill_n(zeros, pitch, 0);
    std::fill_n(flags, pitch, 0);
    std::fill_n(resident, resident_entries, 0);
    for (const Reader& reader : layout.resident) {
        for (int64_t value = 0; value < layout.values; ++value) {
            const T* input = read_tile(reader, reader.value_stride * value, reads[0]);
            T* sum = resident + value * pitch;
            for (int64_t i = 0; i < tile; ++i) sum[i] = plus(sum[i], input[i]);
        }
    }

    Ints digits(layout.outer), sizes(layout.outer);
    for (size_t i = 0; i < layout.outer; ++i) {
        sizes[i] = layout.axes[i].size;
        digits[i] = share.begin * tile / layout.axes[i].stride % sizes[i];
    }
    T least = kTop<T>, largest = 0;
    for (int64_t t = share.begin; t < share.end && !stop.is_set(); ++t, next_tuple(digits, sizes)) {
        T* const best = share.result ? static_cast<T*>(share.result) + t * tile : nullptr;
        bool is_first = true;
        for (int64_t value = 0; value < layout.values; ++value) {
            T constant = 0;
            for (const Reader& reader : layout.constants) {
                const Cost cost = reader.table->at(offset_of(reader, digits, value));
                constant = cost == kForbidden ? kTop<T> : plus<T>(constant, cost - reader.table->bias);
            }
            if (constant == kTop<T>) continue;

            // The sum so far is a + b; a third input first folds those two into one.
            const T *a = resident_entries ? resident + value * pitch : zeros, *b = zeros;
            int turn = 0;
            for (const Reader& reader : layout.moving) {
                if (a != zeros && b != zeros) {
                    add_tiles(a, b, sums[turn], tile);
                    a = sums[turn];
                }
                (a == zeros ? a : b) = read_tile(reader, offset_of(reader, digits, value), reads[turn]);
                turn ^= 1;
            }
            if (best) {
                fold_tiles<T>(a, b, constant, value, is_first, best, choice, tile);
                is_first = false;
            } else {
                T low = kTop<T>;
                for (int64_t i = 0; i < tile; ++i) low = std::min<T>(low, a[i] + b[i]);
                share.marginal[value] =
                    std::min<Cost>(share.marginal[value], convert<uint64_t>(plus(low, constant)));
            }
        }
        if (!best) continue;
        if (is_first) {
            std::fill_n(best, tile, kTop<T>);
            std::fill_n(choice, tile, 0);
        }
        for (int64_t i = 0; i < tile; ++i) {
            least = std::min(least, best[i]);
            largest = std::max<T>(largest, (best[i] + 1) & kTop<T>);  // forbidden wraps to zero
        }
        if (const Choices* choices = share.choices) {
            for (int plane = 0; plane < choices->planes; ++plane)
                pack_plane(choice, plane, tile, flags,
                           choices->bits.get() + (t * choices->planes + plane) * choices->plane_bytes());
        }
    }
    share.least = convert<uint64_t>(least);
    share.largest = largest ? largest - 1 : 0;
}

enum class Isa { kGeneric, kAvx2, kAvx512 };

Isa isa() {
    static const Isa chosen = [] {
#if defined(__x86_64__)
        const char* setting = std::getenv("BAGWISE_ISA");
        const std::string_view allowed = setting ? setting : "";
        if (allowed == "generic" || !__builtin_cpu_supports("avx2")) return Isa::kGeneric;
        const bool wide = __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl");
        return wide && allowed != "avx2" ? Isa::kAvx512 : Isa::kAvx2;
#else
        return Isa::kGeneric;
#endif
    }();
    return chosen;
}

#if defined(__x86_64__)
template <class T>
[[gnu::target("avx2")]] void run_avx2(const Layout& layout, Share& share, const Stop& stop) {
    run_share<T>(layout, share, stop);
}

template <class T>
[[gnu::target("avx512f,avx512bw,avx512vl")]] void run_avx512(const Layout& layout, Share& share,
                                                             const Stop& stop) {
    run_share<T>(layout, share, stop);
}
#endif

void dispatch(const Layout& layout, Share& share, const Stop& stop) {
    with_entry_type(layout.bytes, [&]<class T>(T) {
#if defined(__x86_64__)
        if (isa() == Isa::kAvx512) return run_avx512<T>(layout, share, stop);
        if (isa() == Isa::kAvx2) return run_avx2<T>(layout, share, stop);
#endif
        run_share<T>(layout, share, stop);
    });
}

// Runs all the tiles, on as many threads as they are worth.
Share run(const Layout& layout, void* result, const Choices* choices, const Workspace& space) {
    const double worth =
        std::min(layout.tiles, layout.tiles * layout.tile * layout.values / kEntriesPerThread);
    const int64_t count = std::max(1.0, std::min<double>(worth, space.threads)), tiles = layout.tiles;
    std::vector<Share> shares;
    for (int64_t i = 0; i < count; ++i)
        shares.push_back({tiles * i / count, tiles * (i + 1) / count, result, choices,
                          std::vector<Cost>(result ? 0 : layout.values, kForbidden)});
    {
        std::vector<std::jthread> threads;
        for (int64_t i = 1; i < count; ++i)
            threads.emplace_back([&, i] { dispatch(layout, shares[i], space.stop); });
        dispatch(layout, shares[0], space.stop);
    }
    space.stop.check();
    Share all = std::move(shares[0]);
    for (const Share& share : std::span(shares).subspan(1)) {
        all.least = std::min(all.least, share.least);
        all.largest = std::max(all.largest, share.largest);
        for (size_t i = 0; i < all.marginal.size(); ++i)
            all.marginal[i] = std::min(all.marginal[i], share.marginal[i]);
    }
    return all;
}

// Moves the least entry into the bias, so that long chains of buckets stay in a narrow type.
void lower(Table& table, Cost least) {
    with_entry_type(table.bytes, [&]<class T>(T) {
        T* entries = reinterpret_cast<T*>(table.block.get());
        const T step = static_cast<T>(least);
        for (int64_t i = 0, count = table.entries(); i < count; ++i)
            entries[i] -= entries[i] == kTop<T> ? 0 : step;
    });
    table.bias += least;
    table.largest -= least;
}

}  // namespace

int64_t Choices::at(int64_t index) const {
    const int64_t within = index % tile;
    int64_t value = 0;
    for (int plane = 0; plane < planes; ++plane) {
        const std::byte byte = bits[(index / tile * planes + plane) * plane_bytes() + within / 8];
        value |= (std::to_integer<int64_t>(byte) >> (within % 8) & 1) << plane;
    }
    return value;
}

Table eliminate(Inputs inputs, int variable, int64_t size, const Workspace& space, Choices* choices) {
    Layout layout = lay_out(inputs, variable, size, space.rank);
    Table result;
    result.block = space.memory.take(layout.tiles * layout.tile * layout.bytes);
    if (choices) {
        choices->tile = layout.tile;
        choices->planes = std::bit_width(static_cast<uint64_t>(size - 1));
        choices->bits = space.memory.take(layout.tiles * choices->planes * choices->plane_bytes());
    }
    const Share all = run(layout, result.block.get(), choices, space);
    result.axes = std::move(layout.axes);
    result.data = result.block.get();
    result.bytes = layout.bytes;
    result.bias = layout.bias;
    result.largest = all.largest;
    if (all.least < kForbidden && all.least > all.largest / 2) lower(result, all.least);
    return result;
}

std::vector<Cost> min_marginal(Inputs inputs, int variable, int64_t size, const Workspace& space) {
    const Layout layout = lay_out(inputs, variable, size, space.rank);
    std::vector<Cost> marginal = run(layout, nullptr, nullptr, space).marginal;
    for (Cost& cost : marginal)
        if (cost < kForbidden) cost += layout.bias;
    return marginal;
}

const char* instruction_set() {
    return isa() == Isa::kAvx512 ? "avx512" : isa() == Isa::kAvx2 ? "avx2" : "generic";
}

}  // namespace bagwise
