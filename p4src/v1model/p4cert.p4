// p4cert's pipeline for v1model. docs/pipeline.md describes it.
#include <core.p4>
#include <v1model.p4>

#include "../shared/tables.p4"
#include "../include/v1switch.p4"
#include "metadata.p4"
#include "parser.p4"
#include "queue.p4"
#include "int.p4"

const bit<32> INSTANCE_INGRESS_CLONE = 1;

// Finds a packet's queue, and meters it.
control Admit(inout headers_t hdr, inout metadata_t meta, in standard_metadata_t std) {
    apply {
        P4CertOrigin.apply(meta.p4cert, std.ingress_port);
        if (hdr.int_shim.isValid() && meta.p4cert.int_peer == 1) {
            meta.int_bytes = UDP_BYTES + 4 + (bit<16>)hdr.int_shim.length * 4;
        } else if (hdr.int_shim.isValid()) { // a host's datagram that only looks like INT
            meta.p4cert.proto = PROTOCOL_UDP;
            meta.p4cert.has_ports = 1;
            meta.p4cert.src_port = hdr.int_udp.src_port;
            meta.p4cert.dst_port = hdr.int_udp.dst_port;
        }
        P4CertClassify.apply(meta.p4cert, std.ingress_port);
        Route.apply(hdr.ethernet, hdr.ipv4, hdr.ipv6, hdr.arp.isValid(), hdr.solicitation.isValid(),
                    std.ingress_port, meta.p4cert);
        meta.p4cert.has_queue = meta.p4cert.has_queue && meta.p4cert.port < CPU_PORT;
        P4CertPolice.apply(meta.p4cert, std.ingress_port);
        meta.dropped = !meta.p4cert.admitted;
        if (meta.p4cert.admitted) {
            // A queue is charged the frame that its sender sent. What one
            // switch exports is then what the next one is charged, and a
            // meter, which sees INT bytes too, never admits more than its limit.
            meta.arrival = std.packet_length - (bytes_t)meta.int_bytes;
        }
    }
}

control IngressPipe(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        mark_to_drop(std); // unless a stage below finds the packet a way out

        if (hdr.packet_out.isValid()) {
            meta.p4cert.port = (p4cert_port_t)hdr.packet_out.port;
            meta.p4cert.class = (p4cert_class_t)hdr.packet_out.class;
            meta.p4cert.has_queue = hdr.packet_out.port < (bit<16>)P4CERT_PORTS && hdr.packet_out.class < 8 &&
                (hdr.packet_out.kind == KIND_PROBE || hdr.packet_out.kind == KIND_REPORT);
            P4CertPulse.apply(hdr.packet_out.kind);
        } else if (meta.sound && std.checksum_error == 0) {
            Admit.apply(hdr, meta, std);
        }
        if (!meta.p4cert.has_queue) {
            return;
        }

        Queue.apply(meta, std);
        if (hdr.packet_out.isValid() && hdr.packet_out.kind == KIND_PROBE) {
            AnswerProbe.apply(hdr, meta, std);
            return;
        }
        Telemetry.apply(hdr, meta, std);
        if (meta.p4cert.admitted && !meta.dropped) {
            P4CertMark.apply(meta.p4cert);
            WriteMarks.apply(meta.p4cert, hdr.vlan, hdr.ipv4, hdr.ipv6);
            std.egress_spec = meta.p4cert.port;
        }
    }
}

control EgressPipe(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (meta.is_report || std.instance_type == INSTANCE_INGRESS_CLONE) {
            BuildReport.apply(hdr, meta, std);
        } else {
            P4CertEgress.apply(meta.p4cert, std, hdr.ethernet.ether_type, hdr.tag);
        }
    }
}

V1Switch(Parse(), VerifyChecksums(), IngressPipe(), EgressPipe(), UpdateChecksums(), Deparse()) main;
