// Tables that a search adds up for every value of one variable, given the variables above it.
//
// Elimination puts that variable on a table's slowest axis, where each value is a cache miss. So small
// tables with small entries are copied with their axes reversed, and eight values are added at once.
#pragma once

#include "tables/table.hpp"

namespace bagwise {

// A table, and where in it the latest sum found the values of its variable.
struct Term {
    const Table* table;
    const void* entries;
    int bytes;
    int64_t stride = 0, offset = 0;
    std::vector<std::pair<int, int64_t>> others;  // variable and stride

    Cost at(int64_t value) const {
        return with_entry_type(bytes, [&]<class T>(T) {
            return table->bias + static_cast<Cost>(static_cast<const T*>(entries)[offset + value * stride]);
        });
    }
};

class Terms {
  public:
    void include(const Table& table, int variable);
    // Makes the copies if they fit in `room` entries, which it then lowers. Nothing may be included after.
    void compact(int64_t values, const std::vector<int>& rank, int64_t& room);

    size_t size() const { return terms_.size(); }
    const Term& operator[](size_t i) const { return terms_[i]; }

    // Sets costs[a] to `start` plus the terms at the value a, or to kForbidden.
    void sum(const Ints& assignment, Cost start, int64_t values, Cost* costs) {
        for (Term& term : terms_) {
            int64_t offset = 0;
            for (auto [variable, stride] : term.others) offset += stride * assignment[variable];
            term.offset = offset;
        }
        copies_.empty() ? sum_in_place(start, values, costs) : sum_copies(start + bias_, values, costs);
    }

  private:
    void sum_in_place(Cost start, int64_t values, Cost* costs) const;
    void sum_copies(Cost start, int64_t values, Cost* costs) const;

    std::vector<Term> terms_;
    std::vector<uint16_t> copies_;
    Cost bias_ = 0;
};

}  // namespace bagwise
