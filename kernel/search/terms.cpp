#include "search/terms.hpp"

#include <cstring>

namespace bagwise {
namespace {

constexpr int kLanes = 8;
using Lanes [[gnu::vector_size(2 * kLanes)]] = uint16_t;

// Writes the entries in row-major order of the axes.
template <class T>
uint16_t* copy_entries(const T* from, std::span<const Axis> axes, uint16_t* to) {
    const auto [variable, size, stride] = axes.front();
    for (int64_t a = 0; a < size; ++a, from += stride) {
        if (axes.size() > 1) {
            to = copy_entries(from, axes.subspan(1), to);
        } else {
            *to++ = *from == kTop<T> ? kTop<uint16_t> : *from;
        }
    }
    return to;
}

}  // namespace

void Terms::include(const Table& table, int variable) {
    Term term{&table, table.data, table.bytes, 0, 0, {}};
    for (const Axis& axis : table.axes) {
        if (axis.variable == variable) {
            term.stride += axis.stride;
        } else {
            term.others.emplace_back(axis.variable, axis.stride);
        }
    }
    terms_.push_back(std::move(term));
    bias_ += table.bias;
}

void Terms::compact(int64_t values, const std::vector<int>& rank, int64_t& room) {
    int64_t entries = kLanes;  // the last load may reach past the last table
    Cost largest = 0;
    for (const Term& term : terms_)
        entries += term.table->entries(), largest = add(largest, term.table->largest);
    if (terms_.empty() || values < 3 || entries > room || largest >= kTop<uint16_t>) return;
    room -= entries;
    copies_.resize(entries);
    uint16_t* next = copies_.data();
    for (Term& term : terms_) {
        std::vector<Axis> axes;
        for (const Axis& axis : term.table->axes)
            if (std::ranges::count(term.others, axis.variable, &std::pair<int, int64_t>::first))
                axes.push_back(axis);
        std::ranges::sort(axes, std::greater(), [&](const Axis& axis) { return rank[axis.variable]; });
        term.others.clear();
        int64_t stride = values;
        for (size_t i = axes.size(); i-- > 0; stride *= axes[i].size)
            term.others.emplace_back(axes[i].variable, stride);
        axes.push_back({-1, values, term.stride});
        term.entries = next;
        next = with_entry_type(term.bytes, [&]<class T>(T) {
            return copy_entries(static_cast<const T*>(term.table->data), axes, next);
        });
        term.bytes = 2, term.stride = 1;
    }
}

void Terms::sum_in_place(Cost start, int64_t values, Cost* costs) const {
    std::fill_n(costs, values, start);
    for (const Term& term : terms_) {
        with_entry_type(term.bytes, [&]<class T>(T) {
            const T* entries = static_cast<const T*>(term.entries) + term.offset;
            const Cost bias = term.table->bias;
            for (int64_t value = 0, stride = term.stride; value < values; ++value) {
                const T entry = entries[value * stride];
                const bool is_out = (entry == kTop<T>) | (costs[value] == kForbidden);
                costs[value] = is_out ? kForbidden : costs[value] + bias + static_cast<Cost>(entry);
            }
        });
    }
}

void Terms::sum_copies(Cost start, int64_t values, Cost* costs) const {
    for (int64_t first = 0; first < values; first += kLanes) {
        Lanes sums{}, out{}, entries;
        for (const Term& term : terms_) {
            std::memcpy(&entries, static_cast<const uint16_t*>(term.entries) + term.offset + first,
                        sizeof entries);
            sums += entries;
            out |= entries + 1;  // only a forbidden entry reaches the top bit
        }
        for (int64_t i = 0, count = std::min<int64_t>(kLanes, values - first); i < count; ++i)
            costs[first + i] = out[i] > kTop<uint16_t> ? kForbidden : start + sums[i];
    }
}

}  // namespace bagwise
