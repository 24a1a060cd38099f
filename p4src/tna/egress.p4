// Counts what each queue sends, and reports its depth.

const bit<16> REPORT_MD_BITS  = 0x5400; // level 1 ports, queue, egress timestamp
const bit<8>  REPORT_MD_WORDS = 4;
const bit<8>  REPORT_WORDS    = 6; // after the individual report's first word
const bit<16> REPORT_BYTES    = 36;

parser ParseEgress(packet_in packet, out egress_headers_t hdr, out egress_metadata_t meta,
                   out egress_intrinsic_metadata_t intrinsic) {
    state start {
        meta.config = { false, 0, 0, 0, 0, 0 };
        meta.session = 0;
        meta.now = 0;
        meta.horizon = 0;
        packet.extract(intrinsic);
        transition select(packet.lookahead<bit<8>>()) {
            PATH_MIRROR: mirrored;
            default:     bridge;
        }
    }

    state bridge {
        packet.extract(hdr.bridge);
        transition accept;
    }

    state mirrored {
        packet.extract(hdr.mirrored);
        transition accept;
    }
}

// Mirrors a reading of the packet's queue, at most once an interval.
control Observe(in bridge_t bridge, inout egress_metadata_t meta,
                in egress_intrinsic_metadata_t intrinsic, in bit<48> time_ns,
                inout egress_intrinsic_metadata_for_deparser_t deparser) {
    P4CERT_COUNTER(sent);

    Register<int<32>, p4cert_cell_t>(P4CERT_CELLS, 0) reported_at;
    RegisterAction<int<32>, p4cert_cell_t, bit<1>>(reported_at) due = {
        void apply(inout int<32> last, out bit<1> yes) {
            yes = 0;
            if (last - meta.horizon <= 0 || last - meta.now > 0) {
                last = meta.now;
                yes = 1;
            }
        }
    };

    apply {
        p4cert_cell_t cell = P4CERT_CELL(intrinsic.egress_port, bridge.class);
        LookUpINT.apply(intrinsic.egress_port, meta.config);
        meta.now = (int<32>)time_ns[41:10];
        if (bridge.path == PATH_DATA) {
            sent.count(cell, BRIDGE_BYTES + P4CERT_FCS_BYTES);
        } else {
            deparser.drop_ctl = 1; // its mirror still leaves
            // As on v1model, a request is answered after half an interval.
            meta.config.interval_us = meta.config.interval_us >> 1;
        }
        meta.horizon = meta.now - (int<32>)meta.config.interval_us;

        if (meta.config.enabled) {
            if (due.execute(cell) == 1) {
                deparser.mirror_type = MIRROR_REPORT;
                meta.session = REPORT_SESSION;
                meta.reading = {
                    path = PATH_MIRROR, node = meta.config.node,
                    ingress_port = (bit<16>)bridge.ingress_port, egress_port = (bit<16>)intrinsic.egress_port,
                    queue = (bit<8>)bridge.class, occupancy = (bit<24>)intrinsic.deq_qdepth, time_ns = time_ns
                };
            }
        }
    }
}

// Turns a mirrored reading into a Telemetry Report 2.0. Its occupancy is in cells.
control BuildReport(inout egress_headers_t hdr, in p4cert_port_t port,
                    inout egress_intrinsic_metadata_for_deparser_t deparser) {
    // Every report leaves by one port, and so meets one pipe's register.
    Register<bit<32>, bit<1>>(1, 0) sequence;
    RegisterAction<bit<32>, bit<1>, bit<32>>(sequence) next = {
        void apply(inout bit<32> value, out bit<32> taken) {
            taken = value;
            value = value + 1;
        }
    };

    apply {
        bit<32> number = next.execute(0);
        hdr.report = {
            version = REPORT_VERSION, hw_id = 0, sequence = number[21:0], node = hdr.mirrored.node,
            report_type = REPORT_TYPE_INT, inner_type = REPORT_INNER_NONE,
            length = REPORT_WORDS, md_length = REPORT_MD_WORDS,
            dropped = 0, congested = 1, tracked_flow = 0, intermediate = 0, reserved = 0,
            md_bits = REPORT_MD_BITS, domain = 0, domain_md_bits = 0, domain_md_status = 0,
            ingress_port = hdr.mirrored.ingress_port, egress_port = hdr.mirrored.egress_port,
            queue = hdr.mirrored.queue, occupancy = hdr.mirrored.occupancy,
            time_ns = (bit<64>)hdr.mirrored.time_ns
        };
        if (port == CPU_PORT) {
            hdr.packet_in = { KIND_REPORT };
        } else {
            AddressReport.apply(port, REPORT_BYTES, hdr.report_ethernet, hdr.report_ipv4, hdr.report_udp);
            if (!hdr.report_udp.isValid()) {
                deparser.drop_ctl = 1;
            }
        }
    }
}

control EgressPipe(inout egress_headers_t hdr, inout egress_metadata_t meta,
                   in egress_intrinsic_metadata_t intrinsic,
                   in egress_intrinsic_metadata_from_parser_t parsed,
                   inout egress_intrinsic_metadata_for_deparser_t deparser,
                   inout egress_intrinsic_metadata_for_output_port_t output) {
    apply {
        if (hdr.mirrored.isValid()) {
            BuildReport.apply(hdr, intrinsic.egress_port, deparser);
        } else {
            Observe.apply(hdr.bridge, meta, intrinsic, parsed.global_tstamp, deparser);
        }
    }
}

control DeparseEgress(packet_out packet, inout egress_headers_t hdr, in egress_metadata_t meta,
                      in egress_intrinsic_metadata_for_deparser_t deparser) {
    Mirror(MIRROR_REPORT) mirror;
    Checksum() checksum;

    apply {
        if (deparser.mirror_type == MIRROR_REPORT) {
            mirror.emit<mirrored_t>(meta.session, {
                meta.reading.path, meta.reading.node, meta.reading.ingress_port, meta.reading.egress_port,
                meta.reading.queue, meta.reading.occupancy, meta.reading.time_ns
            });
        }
        if (hdr.report_ipv4.isValid()) {
            hdr.report_ipv4.checksum = checksum.update({ IPV4_FIELDS(hdr.report_ipv4) });
        }
        packet.emit(hdr.packet_in);
        packet.emit(hdr.report_ethernet);
        packet.emit(hdr.report_ipv4);
        packet.emit(hdr.report_udp);
        packet.emit(hdr.report);
    }
}
