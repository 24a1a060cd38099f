// In-band telemetry: INT-MD 2.1 hop data and Telemetry Report 2.0.

const bit<16> REPORT_MD_BITS        = 0x5800; // level 1 ports, queue, ingress timestamp
const bit<16> REPORT_DOMAIN         = 0x7034;
const bit<16> REPORT_DOMAIN_MD_BITS = 0xC000; // admitted, tail_dropped
const bit<8>  REPORT_MD_WORDS       = 8;
const bit<8>  REPORT_WORDS          = 10; // after the individual report's first word
const bit<16> REPORT_BYTES          = 52;

// Decides whether a packet carries hop data onward and whether it causes a
// report. It runs in ingress, where the queue's reading is.
control Telemetry(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    register<bit<48>>(P4CERT_CELLS) reported_at;       // the queue's last report
    register<bit<48>>(P4CERT_CELLS) stack_reported_at; // its last report that quoted hops
    register<bit<48>>(P4CERT_CELLS) stack_started_at;  // its last packet given INT headers
    register<bit<22>>(1)     next_sequence;

    action start_stack() {
        hdr.int_udp = {
            src_port = INT_UDP_PORT,
            dst_port = INT_UDP_PORT,
            length   = hdr.ipv4.total_len - IPV4_BYTES + INT_HEADER_BYTES,
            checksum = 0
        };
        hdr.int_shim = {
            int_type = INT_TYPE_MD, npt = INT_NPT_L4, reserved = 0,
            length = INT_MD_WORDS, reserved2 = 0, protocol = hdr.ipv4.protocol
        };
        hdr.int_md = {
            version = INT_VERSION, discard = 0, hops_exceeded = 0, mtu_exceeded = 0, reserved = 0,
            hop_words = (bit<5>)INT_HOP_WORDS, remaining_hops = INT_MAX_HOPS,
            instructions = INT_INSTRUCTIONS, domain = 0, domain_instructions = 0, domain_flags = 0
        };
        hdr.ipv4.protocol = PROTOCOL_UDP;
        hdr.ipv4.total_len = hdr.ipv4.total_len + INT_HEADER_BYTES;
    }

    action push_hop() {
        hdr.int_hop = {
            node         = meta.node,
            ingress_port = (bit<16>)std.ingress_port,
            egress_port  = (bit<16>)meta.p4cert.port,
            queue        = (bit<8>)meta.p4cert.class,
            occupancy    = meta.occupancy
        };
        hdr.int_md.remaining_hops = hdr.int_md.remaining_hops - 1;
        hdr.int_shim.length = hdr.int_shim.length + INT_HOP_WORDS;
        hdr.int_udp.length = hdr.int_udp.length + INT_HOP_BYTES;
        hdr.ipv4.total_len = hdr.ipv4.total_len + INT_HOP_BYTES;
    }

    action strip_stack() {
        hdr.ipv4.protocol = hdr.int_shim.protocol;
        hdr.ipv4.total_len = hdr.ipv4.total_len - meta.int_bytes;
        hdr.int_udp.setInvalid();
        hdr.int_shim.setInvalid();
        hdr.int_md.setInvalid();
        hdr.int_stack.setInvalid();
    }

    apply {
        int_config_t config = { false, 0, 0, 0, 0, 0 };
        LookUpINT.apply(meta.p4cert.port, config);
        if (!config.enabled) {
            if (meta.int_bytes != 0) {
                strip_stack();
            }
            return;
        }

        p4cert_cell_t cell = P4CERT_CELL(meta.p4cert.port, meta.p4cert.class);
        bit<48> interval = (bit<48>)config.interval_us;
        meta.node = config.node;
        if (meta.virtual == 0) {
            meta.occupancy = OCCUPANCY_UNKNOWN;
        } else if (meta.depth > (bytes_t)OCCUPANCY_MAX) {
            meta.occupancy = OCCUPANCY_MAX;
        } else {
            meta.occupancy = (bit<24>)meta.depth;
        }

        // Hop data never enters a real queue, whose envelope does not cover it.
        bool carry = config.to_peer == 1 && meta.virtual == 1 && !meta.dropped;
        bit<48> last;
        if (meta.int_bytes != 0) {
            if (!carry) {
                stack_reported_at.read(last, cell);
                if (meta.time_us - last >= interval >> 1) {
                    stack_reported_at.write(cell, meta.time_us);
                    meta.reported_int_bytes = meta.int_bytes;
                }
                strip_stack();
            } else if (hdr.int_md.remaining_hops == 0 ||
                       hdr.int_shim.length > INT_MD_WORDS + (INT_MAX_HOPS - 1) * INT_HOP_WORDS) {
                hdr.int_md.hops_exceeded = 1;
            } else if (hdr.ipv4.total_len > config.mtu - INT_HOP_BYTES) {
                hdr.int_md.mtu_exceeded = 1;
            } else if (hdr.int_md.instructions == INT_INSTRUCTIONS &&
                       hdr.int_md.hop_words == (bit<5>)INT_HOP_WORDS) {
                push_hop();
            }
        } else if (hdr.int_shim.isValid()) {
            // A host's datagram that looks like INT: the next switch would cut it.
            if (config.to_peer == 1) {
                meta.dropped = true;
            }
        } else if (carry && hdr.ipv4.isValid() && !hdr.vlan.isValid() && hdr.ipv4.ihl == 5 &&
                   hdr.ipv4.more_fragments == 0 && hdr.ipv4.fragment_offset == 0 &&
                   hdr.ipv4.total_len <= config.mtu - INT_HEADER_BYTES - INT_HOP_BYTES) {
            stack_started_at.read(last, cell);
            if (meta.time_us - last >= interval) {
                stack_started_at.write(cell, meta.time_us);
                start_stack();
                push_hop();
            }
        }

        // The agent asks once an interval. Answering after half of one means
        // that jitter does not cost it every other report.
        bool asked = hdr.packet_out.isValid();
        reported_at.read(last, cell);
        if (meta.reported_int_bytes != 0 || meta.time_us - last >= (asked ? interval >> 1 : interval)) {
            reported_at.write(cell, meta.time_us);
            next_sequence.read(meta.sequence, 0);
            next_sequence.write(0, meta.sequence + 1);
            meta.ingress_port = std.ingress_port;
            meta.port = meta.p4cert.port;
            meta.class = meta.p4cert.class;
            if (asked) {
                meta.is_report = true;
                std.egress_spec = config.report_port;
            } else {
                clone_preserving_field_list(CloneType.I2E, REPORT_SESSION, REPORT_FIELDS);
            }
        }
    }
}

// Turns a clone, or the agent's request, into a report. The last switch of a
// path quotes the packet from its IPv4 header to the end of its hop data.
control BuildReport(inout headers_t hdr, in metadata_t meta, inout standard_metadata_t std) {
    apply {
        bool quotes = meta.reported_int_bytes != 0;
        bit<16> quoted = quotes ? IPV4_BYTES + meta.reported_int_bytes : 0;
        bit<16> length = REPORT_BYTES + quoted;
        hdr.ethernet.setInvalid();
        hdr.report = {
            version = REPORT_VERSION, hw_id = 0, sequence = meta.sequence, node = meta.node,
            report_type = REPORT_TYPE_INT,
            inner_type = quotes ? REPORT_INNER_IPV4 : REPORT_INNER_NONE,
            length = REPORT_WORDS + (bit<8>)(quoted >> 2), md_length = REPORT_MD_WORDS,
            dropped = 0, congested = (bit<1>)(!quotes), tracked_flow = (bit<1>)quotes,
            intermediate = 0, reserved = 0,
            md_bits = REPORT_MD_BITS, domain = REPORT_DOMAIN,
            domain_md_bits = REPORT_DOMAIN_MD_BITS, domain_md_status = 0,
            ingress_port = (bit<16>)meta.ingress_port, egress_port = (bit<16>)meta.port,
            queue = (bit<8>)meta.class, occupancy = meta.occupancy,
            time_ns = (bit<64>)meta.time_us * 1000
        };
        hdr.report_totals = { meta.admitted, meta.tail_dropped };
        if (std.egress_port == CPU_PORT) {
            hdr.packet_in = { KIND_REPORT };
            length = PACKET_IN_BYTES + length;
        } else {
            AddressReport.apply(std.egress_port, length, hdr.report_ethernet, hdr.report_ipv4, hdr.report_udp);
            length = ETHERNET_BYTES + IPV4_BYTES + UDP_BYTES + length;
            if (!hdr.report_udp.isValid()) {
                mark_to_drop(std);
            }
        }
        truncate((bit<32>)length);
    }
}
