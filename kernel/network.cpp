#include "network.hpp"

#include <numeric>
#include <stdexcept>

namespace bagwise {

void require(bool condition, const char* message) {
    if (!condition) throw std::invalid_argument(message);
}

void validate_rows(IntSpan start, IntSpan items) {
    require(!start.empty() && start.front() == 0 && start.back() == std::ssize(items) &&
                std::is_sorted(start.begin(), start.end()),
            "row offsets must rise from 0 to the number of items");
}

void validate_indices(IntSpan indices, size_t count) {
    for (int64_t i : indices) require(static_cast<size_t>(i) < count, "an index is out of range");
}

Rows transpose(IntSpan start, IntSpan items, size_t count) {
    Rows result{Ints(count + 1, 0), Ints(items.size())};
    for (int64_t item : items) ++result.start[item + 1];
    std::partial_sum(result.start.begin(), result.start.end(), result.start.begin());
    Ints next(result.start);
    for (size_t r = 0; r + 1 < start.size(); ++r)
        for (int64_t item : row(start, items, r)) result.items[next[item]++] = r;
    return result;
}

std::vector<int> ranks(IntSpan order, size_t count) {
    validate_indices(order, count);
    std::vector<int> rank(count, -1);
    int next = 0;
    for (int64_t v : order) {
        require(rank[v] < 0, "an order repeats a variable");
        rank[v] = next++;
    }
    for (int& r : rank)
        if (r < 0) r = next++;
    return rank;
}

FactorKinds::FactorKinds(const Network& network)
    : table_(network.table), hard_(network.tables()), soft_(network.tables()) {
    for (size_t t = 0; t < network.tables(); ++t) {
        const IntSpan costs = row(network.cost_start, network.cost_items, t);
        hard_[t] = std::ranges::find(costs, kForbidden) != costs.end();
        Cost charges = 0;  // one more than zero is 1, and one more than forbidden is a single higher bit
        for (Cost cost : costs) charges |= (cost + 1) & (kForbidden - 1);
        soft_[t] = charges != 0;
    }
}

Cost Network::total(IntSpan values) const {
    Cost sum = 0;
    for (size_t f = 0; f < factors(); ++f) sum = add(sum, cost_of(f, values));
    return sum;
}

void Network::validate() const {
    validate_rows(scope_start, scope_items);
    validate_rows(cost_start, cost_items);
    require(scope_start.size() == table.size() + 1, "every factor needs one scope and one table");
    validate_indices(scope_items, variables());
    validate_indices(table, tables());
    for (int64_t size : sizes) require(size > 0, "a domain is empty");
    for (Cost cost : cost_items) require(cost >= 0 && cost <= kForbidden, "a cost is out of range");
    for (size_t f = 0; f < factors(); ++f) {
        double entries = 1;
        for (int64_t v : scope(f)) entries *= sizes[v];
        require(entries == costs(f).size(), "a table does not fit its scope");
    }
}

void Network::validate_searchable() const {
    for (int64_t size : sizes) require(size <= 1 << 24, "a domain is too large to search");
}

void Network::validate_values(IntSpan values) const {
    require(values.size() == variables(), "there must be one value for each variable");
    for (size_t v = 0; v < variables(); ++v)
        require(values[v] >= 0 && values[v] < sizes[v], "a value is outside its domain");
}

}  // namespace bagwise
