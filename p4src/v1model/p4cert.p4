// p4cert's pipeline for v1model. docs/pipeline.md describes it.
#include <core.p4>
#include <v1model.p4>

#include "../shared/tables.p4"
#include "metadata.p4"
#include "parser.p4"
#include "police.p4"
#include "queue.p4"
#include "int.p4"

const bit<32> INSTANCE_INGRESS_CLONE = 1;

control IngressPipe(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        mark_to_drop(std); // unless a stage below finds the packet a way out

        if (hdr.packet_out.isValid()) {
            meta.port = (port_t)hdr.packet_out.port;
            meta.class = (class_t)hdr.packet_out.class;
            meta.has_queue = hdr.packet_out.port < (bit<16>)PORTS && hdr.packet_out.class < 8 &&
                (hdr.packet_out.kind == KIND_PROBE || hdr.packet_out.kind == KIND_REPORT);
            KeepLease.apply(hdr.packet_out.kind);
        } else if (hdr.ipv4.isValid() && std.parser_error == error.NoError && std.checksum_error == 0) {
            Route.apply(hdr.ethernet, hdr.ipv4, std.ingress_port, meta.origin, meta.port, meta.class, meta.has_queue);
            meta.has_queue = meta.has_queue && meta.port < CPU_PORT;
            if (meta.origin.int_peer == 1 && hdr.int_shim.isValid()) {
                meta.int_bytes = UDP_BYTES + 4 + (bit<16>)hdr.int_shim.length * 4;
            }
            Police.apply(meta, std);
        }
        if (!meta.has_queue) {
            return;
        }

        Queue.apply(hdr, meta, std);
        if (hdr.packet_out.isValid() && hdr.packet_out.kind == KIND_PROBE) {
            AnswerProbe.apply(hdr, meta, std);
            return;
        }
        Telemetry.apply(hdr, meta, std);
        if (hdr.ipv4.isValid() && !meta.dropped) {
            std.egress_spec = meta.port;
        }
    }
}

control EgressPipe(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (meta.is_report || std.instance_type == INSTANCE_INGRESS_CLONE) {
            BuildReport.apply(hdr, meta, std);
        }
    }
}

V1Switch(Parse(), VerifyChecksums(), IngressPipe(), EgressPipe(), UpdateChecksums(), Deparse()) main;
