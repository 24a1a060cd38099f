// The part that v1model and TNA share.
#include "sizes.p4"
#include "packet.p4"
#include "classify.p4"
#include "police.p4"
#include "weights.p4"
