// A switch that forwards by a table, with p4cert. Each macro adds a habit or a mistake.
#include <core.p4>
#include <v1model.p4>
#include "p4cert.p4"

// These names are p4cert's own pipeline's too, and must not collide.
header ethernet_t { bit<48> dst; bit<48> src; bit<16> ether_type; }
header ipv4_t { bit<8> version; bit<8> tos; bit<56> middle; bit<8> protocol; bit<16> checksum; bit<32> src; bit<32> dst; }
header label_t { bit<32> label; }
@controller_header("packet_in") header packet_in_t { bit<16> port; }

struct headers_t { packet_in_t packet_in; ethernet_t ethernet; p4cert_tag_t p4cert; label_t[2] labels; ipv4_t ipv4; }
struct metadata_t { p4cert_t p4cert; }

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) { 0x0800: ipv4; default: accept; }
    }
    state ipv4 {
        packet.extract(hdr.ipv4);
#ifdef ODD_HABITS
        hdr.labels[1].setValid();
#endif
        transition accept;
    }
}

control IngressPipe(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action forward(bit<9> port) { std.egress_spec = port; }
    action drop() { std.mcast_grp = 0; mark_to_drop(std); }
    action set_class(bit<9> port, bit<3> class) {
        std.egress_spec = port;
        p4cert_class(meta.p4cert, class);
    }
#ifdef LEAKS
    action flood(bit<16> group) { std.mcast_grp = group; }
    action mirror(bit<9> port) {
        std.egress_spec = port;
        clone(CloneType.I2E, 1);
    }
#endif
    table queue_weight {
        key = { std.ingress_port: exact @name("port"); }
#ifdef LEAKS
        actions = { forward; drop; set_class; flood; mirror; }
#else
        actions = { forward; drop; set_class; }
#endif
        default_action = drop();
    }
#ifdef ODD_HABITS
    register<bit<16>>(1) groups;
#endif
    apply {
        queue_weight.apply();
#ifndef NO_INGRESS
        if (hdr.ipv4.isValid()) p4cert_ipv4(meta.p4cert, hdr.ipv4.tos, hdr.ipv4.protocol, hdr.ipv4.src, hdr.ipv4.dst);
        P4CertIngress.apply(meta.p4cert, std);
        if (hdr.ipv4.isValid()) p4cert_mark(meta.p4cert, hdr.ipv4.tos[7:2], hdr.ipv4.tos[1:0]);
#endif
        p4cert_class(meta.p4cert, 0); // too late to count
#ifdef ODD_HABITS
        groups.read(std.mcast_grp, 0);
        if (hdr.ethernet.dst == 1) std.egress_spec = 2;
#endif
    }
}

control EgressPipe(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        P4CertDepth.apply(meta.p4cert, std);
        if (std.enq_qdepth > 20) {
            hdr.ipv4.tos[1:0] = 3;
        }
        if (std.egress_port == 510) {
            hdr.packet_in = { (bit<16>)std.ingress_port };
        }
#ifdef LEAKS
        if (hdr.ethernet.ether_type == 0x8847) {
            hdr.labels.push_front(1);
            hdr.labels[0] = { 7 };
        } else if (hdr.ethernet.ether_type == 0x88CC) {
            exit;
        }
#endif
#ifndef NO_EGRESS
        P4CertEgress.apply(meta.p4cert, std, hdr.ethernet.ether_type, hdr.p4cert);
#endif
    }
}

control Nothing(inout headers_t hdr, inout metadata_t meta) { apply {} }

control Deparse(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr.packet_in);
        packet.emit(hdr.ethernet);
#ifndef LATE_TAG
        packet.emit(hdr.p4cert);
#endif
        packet.emit(hdr.labels);
        packet.emit(hdr.ipv4);
#ifdef LATE_TAG
        packet.emit(hdr.p4cert);
#endif
    }
}

V1Switch(Parse(), Nothing(), IngressPipe(), EgressPipe(), Nothing(), Deparse()) main;
