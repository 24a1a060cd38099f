// A router that keeps an account of each flow, and bars hosts that its controller names.
// The lines that end in "p4cert" are all that the promises need.
#include <core.p4>
#include <v1model.p4>
#include "p4cert.p4" // p4cert

header ethernet_t {
    bit<48> dst;
    bit<48> src;
    bit<16> ether_type;
}

header ipv4_t {
    bit<4>  version;
    bit<4>  ihl;
    bit<8>  tos;
    bit<16> length;
    bit<16> id;
    bit<3>  flags;
    bit<13> offset;
    bit<8>  ttl;
    bit<8>  proto;
    bit<16> checksum;
    bit<32> src;
    bit<32> dst;
}

struct headers_t {
    ethernet_t   ethernet;
    ipv4_t       ipv4;
    p4cert_tag_t p4cert; // p4cert
}

struct metadata_t {
    bit<16>  dst_port;
    p4cert_t p4cert; // p4cert
}

// What the controller hears of a new flow, in the order of the keys of "flows".
struct flow_t {
    bit<32> src;
    bit<32> dst;
    bit<8>  proto;
    bit<16> dst_port;
}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            0x0800:  ipv4;
            default: accept;
        }
    }
    state ipv4 {
        packet.extract(hdr.ipv4);
        transition select(hdr.ipv4.offset, hdr.ipv4.proto) {
            (0, 6):  ports;
            (0, 17): ports;
            default: accept;
        }
    }
    state ports {
        meta.dst_port = packet.lookahead<bit<32>>()[15:0];
        transition accept;
    }
}

control Verify(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}

control FlowIngress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    direct_counter(CounterType.packets_and_bytes) account;

    action drop() {
        mark_to_drop(std);
    }
    action forward(bit<9> port) {
        std.egress_spec = port;
    }
    action count() {
        account.count();
    }
    action report() {
        digest<flow_t>(1, { hdr.ipv4.src, hdr.ipv4.dst, hdr.ipv4.proto, meta.dst_port });
    }

    table barred {
        key = { hdr.ipv4.src: exact; }
        actions = { drop; NoAction; }
    }
    table flows {
        key = {
            hdr.ipv4.src:   exact;
            hdr.ipv4.dst:   exact;
            hdr.ipv4.proto: exact;
            meta.dst_port:  exact;
        }
        actions = { count; @defaultonly report; }
        const default_action = report();
        counters = account;
        support_timeout = true;
        size = 4096;
    }
    table routes {
        key = { hdr.ipv4.dst: lpm; }
        actions = { forward; drop; }
        default_action = drop();
    }

    apply {
        if (!hdr.ipv4.isValid() || hdr.ipv4.ihl != 5) {
            drop();
        } else if (!barred.apply().hit) {
            flows.apply();
            routes.apply();
        }
        if (hdr.ipv4.isValid()) p4cert_ipv4(meta.p4cert, hdr.ipv4.tos, hdr.ipv4.proto, hdr.ipv4.src, hdr.ipv4.dst); // p4cert
        P4CertIngress.apply(meta.p4cert, std); // p4cert
        if (hdr.ipv4.isValid()) p4cert_mark(meta.p4cert, hdr.ipv4.tos[7:2], hdr.ipv4.tos[1:0]); // p4cert
    }
}

control FlowEgress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        P4CertEgress.apply(meta.p4cert, std, hdr.ethernet.ether_type, hdr.p4cert); // p4cert
    }
}

control Checksum(inout headers_t hdr, inout metadata_t meta) {
    apply {
        update_checksum(hdr.ipv4.isValid(),
            { hdr.ipv4.version, hdr.ipv4.ihl, hdr.ipv4.tos, hdr.ipv4.length, hdr.ipv4.id, hdr.ipv4.flags,
              hdr.ipv4.offset, hdr.ipv4.ttl, hdr.ipv4.proto, hdr.ipv4.src, hdr.ipv4.dst },
            hdr.ipv4.checksum, HashAlgorithm.csum16);
    }
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr.ethernet);
        packet.emit(hdr.p4cert); // p4cert
        packet.emit(hdr.ipv4);
    }
}

V1Switch(Parse(), Verify(), FlowIngress(), FlowEgress(), Checksum(), Deparse()) main;
