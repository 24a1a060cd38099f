// Forwards by destination address. It tells its controller of each sender that it doesn't know,
// and of one that has gone quiet, and hands over the frames that it can't forward.
#include <core.p4>
#include <v1model.p4>
#include "p4cert.p4"

const bit<9> CPU = 510;

@controller_header("packet_out") header from_cpu_t { bit<16> port; }
@controller_header("packet_in")  header to_cpu_t   { bit<16> port; }
header ethernet_t { bit<48> dst; bit<48> src; bit<16> kind; }

struct sender_t { bit<48> address; }
struct metadata { p4cert_t p4cert; }
struct headers {
    from_cpu_t   from_cpu;
    to_cpu_t     to_cpu;
    ethernet_t   ethernet;
    p4cert_tag_t p4cert;
}

parser Parse(packet_in packet, out headers hdr, inout metadata meta, inout standard_metadata_t std) {
    state start    { transition select(std.ingress_port) { CPU: from_cpu; default: ethernet; } }
    state from_cpu { packet.extract(hdr.from_cpu); transition ethernet; }
    state ethernet { packet.extract(hdr.ethernet); transition accept; }
}

control Learn(inout headers hdr, inout metadata meta, inout standard_metadata_t std) {
    action learn() { digest<sender_t>(1, { hdr.ethernet.src }); }
    action known() {}
    table senders {
        key = { hdr.ethernet.src: exact; }
        actions = { learn; known; }
        default_action = learn();
        support_timeout = true;
    }

    action forward(bit<9> port) { std.egress_spec = port; }
    action punt() {
        std.egress_spec = CPU;
        hdr.to_cpu = { (bit<16>)std.ingress_port };
    }
    table places {
        key = { hdr.ethernet.dst: exact; }
        actions = { forward; punt; }
        default_action = punt();
    }

    apply {
        if (hdr.from_cpu.isValid()) {
            std.egress_spec = (bit<9>)hdr.from_cpu.port;
        } else {
            senders.apply();
            places.apply();
        }
        P4CertIngress.apply(meta.p4cert, std);
    }
}

control Tag(inout headers hdr, inout metadata meta, inout standard_metadata_t std) {
    apply { P4CertEgress.apply(meta.p4cert, std, hdr.ethernet.kind, hdr.p4cert); }
}

control Deparse(packet_out packet, in headers hdr) {
    apply {
        packet.emit(hdr.to_cpu);
        packet.emit(hdr.ethernet);
        packet.emit(hdr.p4cert);
    }
}

control NoChecksum(inout headers hdr, inout metadata meta) { apply {} }

V1Switch(Parse(), NoChecksum(), Learn(), Tag(), NoChecksum(), Deparse()) main;
