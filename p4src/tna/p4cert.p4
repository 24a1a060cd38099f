// p4cert's pipeline for Tofino 1 and 2. docs/pipeline.md describes it.
//
// The traffic manager holds the queues, so there is no virtual queue, and depth
// is known only in egress. No stage multiplies, compares two wide fields, or
// visits a register twice.
#include <core.p4>
#if __TARGET_TOFINO__ == 2
#include <t2na.p4>
#else
#include <tna.p4>
#endif

#include "../shared/tables.p4"
#include "metadata.p4"
#include "parser.p4"
#include "ingress.p4"
#include "egress.p4"

Pipeline(ParseIngress(), IngressPipe(), DeparseIngress(), ParseEgress(), EgressPipe(), DeparseEgress()) pipe;

Switch(pipe) main;
