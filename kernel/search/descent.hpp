#pragma once

#include "network.hpp"
#include "stop.hpp"

namespace bagwise {

// Improves an assignment one variable at a time: fewer forbidden tuples first, then less cost.
// After a local minimum it makes `kicks` attempts to leave it, each undone unless it is no worse.
// As many again may go on mending what is broken. Only the variables of `movable` change.
Ints descend(const Network& network, IntSpan values, IntSpan movable, int64_t kicks, uint64_t seed,
             const Stop& stop);

}  // namespace bagwise
