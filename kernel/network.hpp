// A cost function network in flat arrays: the form in which every kernel sees a problem.
#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <unordered_map>
#include <vector>

#include "random.hpp"

namespace bagwise {

using Cost = int64_t;
using Ints = std::vector<int64_t>;
using IntSpan = std::span<const int64_t>;

// Costs lie in [0, kForbidden], so the sum of two cannot overflow.
constexpr Cost kForbidden = (Cost{1} << 62) - 1;

inline Cost add(Cost a, Cost b) { return std::min(a + b, kForbidden); }

inline IntSpan row(IntSpan start, IntSpan items, size_t i) {
    return items.subspan(start[i], start[i + 1] - start[i]);
}

struct IntsHash {
    size_t operator()(const Ints& key) const {
        uint64_t hash = key.size();
        for (int64_t item : key) hash = (hash ^ item) * 0x9e3779b97f4a7c15ULL + (hash >> 29);
        return mix(hash);
    }
};

// A list of lists.
struct Rows {
    Ints start{0}, items;

    size_t size() const { return start.size() - 1; }
    IntSpan operator[](size_t i) const { return row(start, items, i); }
    void close() { start.push_back(items.size()); }
    template <class Range>
    void push(const Range& range) {
        items.insert(items.end(), range.begin(), range.end());
        close();
    }
};

// Gives equal lists the same row.
class Interner {
  public:
    explicit Interner(Rows& rows) : rows_(rows) {}
    int64_t operator()(const Ints& items) {
        const size_t hash = IntsHash()(items);
        for (auto [at, end] = places_.equal_range(hash); at != end; ++at)
            if (std::ranges::equal(rows_[at->second], items)) return at->second;
        places_.emplace(hash, rows_.size());
        rows_.push(items);
        return rows_.size() - 1;
    }

  private:
    Rows& rows_;
    std::unordered_multimap<size_t, int64_t> places_;
};

// For each of `count` items, the rows that hold it.
Rows transpose(IntSpan start, IntSpan items, size_t count);

// A factor is a scope and a row-major table. Factors may share a table.
struct Factors {
    Rows scopes;
    Ints table;
    Rows costs;
};

struct Network {
    IntSpan sizes, scope_start, scope_items, table, cost_start, cost_items;

    size_t variables() const { return sizes.size(); }
    size_t factors() const { return table.size(); }
    size_t tables() const { return cost_start.size() - 1; }
    IntSpan scope(size_t factor) const { return row(scope_start, scope_items, factor); }
    IntSpan costs(size_t factor) const { return row(cost_start, cost_items, table[factor]); }
    Rows factors_by_variable() const { return transpose(scope_start, scope_items, variables()); }

    template <class Values>
    Cost cost_of(size_t factor, const Values& values) const {
        size_t index = 0;
        for (int64_t v : scope(factor)) index = index * sizes[v] + values[v];
        return cost_items[cost_start[table[factor]] + index];
    }
    Cost total(IntSpan values) const;

    // These throw std::invalid_argument. Past them, the kernels index without checks.
    void validate() const;
    void validate_values(IntSpan values) const;
    // For the searches, which go through a variable's values between two looks at the stop flag.
    void validate_searchable() const;
};

// Which factors forbid something, and which charge for something.
class FactorKinds {
  public:
    explicit FactorKinds(const Network& network);
    bool is_hard(size_t factor) const { return hard_[table_[factor]]; }
    bool is_soft(size_t factor) const { return soft_[table_[factor]]; }

  private:
    IntSpan table_;
    std::vector<char> hard_, soft_;
};

void require(bool condition, const char* message);
void validate_rows(IntSpan start, IntSpan items);
void validate_indices(IntSpan indices, size_t count);

// The place of each variable in `order`. Those left out follow, in their own order.
std::vector<int> ranks(IntSpan order, size_t count);

// Steps `digits` to the next tuple in row-major order, and says whether there was one.
template <class Digits, class Sizes>
bool next_tuple(Digits& digits, const Sizes& sizes) {
    for (size_t i = digits.size(); i-- > 0;) {
        if (++digits[i] < sizes[i]) return true;
        digits[i] = 0;
    }
    return false;
}

}  // namespace bagwise
