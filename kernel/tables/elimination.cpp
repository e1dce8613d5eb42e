#include "tables/elimination.hpp"

#include <map>
#include <unordered_map>

namespace bagwise {
namespace {

// Adds up the tables that have the same scope.
class Remainder {
  public:
    void include(const Table& table) {
        Ints scope;
        for (const Axis& axis : table.axes) scope.push_back(axis.variable);
        Ints& costs = sums_[scope];
        costs.resize(table.entries());
        for (size_t i = 0; i < costs.size(); ++i) costs[i] = add(costs[i], table.at(i));
    }

    Factors factors() const {
        Factors result;
        for (const auto& [scope, costs] : sums_) {
            result.table.push_back(result.table.size());
            result.scopes.push(scope);
            result.costs.push(costs);
        }
        return result;
    }

  private:
    std::map<Ints, Ints> sums_;
};

}  // namespace

Factors Elimination::run(const Network& network, IntSpan order, int threads, const Stop& stop) {
    require(sizes_.empty() && order_.empty(), "an elimination runs once");
    const std::vector<int> rank = ranks(order, network.variables());
    const int count = order.size();
    const Workspace space{rank, memory_, threads, stop};
    const FactorViews view(network);

    Ints home(network.factors(), count), singly(network.factors() + 1);
    for (size_t f = 0; f < network.factors(); ++f) {
        singly[f + 1] = f + 1;
        for (int64_t v : network.scope(f)) home[f] = std::min<int64_t>(home[f], rank[v]);
    }
    const Rows factors_at = transpose(singly, home, count + 1);

    Remainder remainder;
    for (int64_t f : factors_at[count]) remainder.include(view(f));
    std::unordered_map<int, std::vector<Table>> waiting;
    std::vector<Table> tables;
    std::vector<const Table*> inputs;
    choices_.resize(count);
    for (int step = 0; step < count; ++step) {
        tables.clear();
        inputs.clear();
        if (auto found = waiting.extract(step)) tables = std::move(found.mapped());
        for (int64_t f : factors_at[step]) tables.push_back(view(f));
        for (const Table& table : tables) inputs.push_back(&table);

        const int variable = order[step];
        const int64_t values = inputs.empty() ? 1 : network.sizes[variable];  // in no table, any will do
        Table result = eliminate(inputs, variable, values, space, &choices_[step]);
        for (const Axis& axis : result.axes) separators_.items.push_back(axis.variable);
        separators_.close();
        if (const int next = result.first(rank); next >= 0 && rank[next] < count) {
            waiting[rank[next]].push_back(std::move(result));
        } else {
            remainder.include(result);
        }
        eliminated_.store(step + 1, std::memory_order_relaxed);
    }
    tables.clear();
    memory_.drop_spares();
    sizes_.assign(network.sizes.begin(), network.sizes.end());
    order_.assign(order.begin(), order.end());
    return remainder.factors();
}

void Elimination::decode(Ints& values) const {
    Network{sizes_, {}, {}, {}, {}, {}}.validate_values(values);
    for (size_t step = order_.size(); step-- > 0;) {
        int64_t index = 0;
        for (int64_t v : separators_[step]) index = index * sizes_[v] + values[v];
        values[order_[step]] = choices_[step].at(index);
    }
}

}  // namespace bagwise
