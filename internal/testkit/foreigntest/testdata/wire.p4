// A pipeline with none of p4cert's names: a wire from port 1 to port 3 that
// polices each DSCP.
#include <core.p4>
#include <v1model.p4>

header frame_t {
    bit<112> ethernet;
    bit<8>   version;
    bit<6>   dscp;
    bit<2>   ecn;
}

struct headers_t { frame_t frame; }
struct metadata_t {}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.frame);
        transition accept;
    }
}

control Police(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    meter(64, MeterType.bytes) by_dscp;
    counter(64, CounterType.bytes) passed;

    apply {
        bit<2> colour;
        by_dscp.execute_meter((bit<32>)hdr.frame.dscp, colour);
        if (colour == V1MODEL_METER_COLOR_RED || std.ingress_port != 1) {
            mark_to_drop(std);
        } else {
            passed.count((bit<32>)hdr.frame.dscp);
            std.egress_spec = 3;
        }
    }
}

control Pass(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) { apply {} }
control Checksums(inout headers_t hdr, inout metadata_t meta) { apply {} }
control Deparse(packet_out packet, in headers_t hdr) { apply { packet.emit(hdr.frame); } }

V1Switch(Parse(), Checksums(), Police(), Pass(), Checksums(), Deparse()) main;
