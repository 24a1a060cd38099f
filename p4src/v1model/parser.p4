// Parser, checksums and deparser.

// What follows IPv4 in a packet that may carry INT.
header int_preview_t {
    bit<16> src_port;
    bit<16> dst_port;
    bit<32> length_and_checksum;
    bit<4>  int_type;
    bit<2>  npt;
    bit<2>  reserved;
    bit<8>  words;
}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    int_preview_t preview;

    state start {
        transition select(std.ingress_port) {
            CPU_PORT: from_cpu;
            default:  ethernet;
        }
    }

    state from_cpu {
        packet.extract(hdr.packet_out);
        transition accept;
    }

    state ethernet {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            ETHERTYPE_IPV4: ipv4;
            default:        accept;
        }
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        verify(hdr.ipv4.version == 4 && hdr.ipv4.ihl >= 5, error.NoMatch);
        transition select(hdr.ipv4.ihl, hdr.ipv4.more_fragments,
                          hdr.ipv4.fragment_offset, hdr.ipv4.protocol) {
            (5, 0, 0, PROTOCOL_UDP): udp;
            (5, _, _, _):            accept;
            default:                 ipv4_options;
        }
    }

    state ipv4_options {
        packet.extract(hdr.ipv4_options, ((bit<32>)hdr.ipv4.ihl - 5) * 32);
        transition accept;
    }

    // A datagram too short for INT is ordinary, and must not fail the lookahead.
    state udp {
        transition select((bit<1>)(hdr.ipv4.total_len >= IPV4_BYTES + INT_HEADER_BYTES)) {
            1:       maybe_int;
            default: accept;
        }
    }

    state maybe_int {
        preview = packet.lookahead<int_preview_t>();
        transition select(preview.dst_port, preview.int_type, preview.npt) {
            (INT_UDP_PORT, INT_TYPE_MD, INT_NPT_L4): int_length;
            default:                                 accept;
        }
    }

    state int_length {
        transition select((bit<1>)(
                preview.words > INT_MD_WORDS &&
                preview.words <= INT_MD_WORDS + INT_MAX_HOPS * INT_HOP_WORDS &&
                hdr.ipv4.total_len >= IPV4_BYTES + UDP_BYTES + 4 + (bit<16>)preview.words * 4)) {
            1:       int_md;
            default: accept;
        }
    }

    state int_md {
        packet.extract(hdr.int_udp);
        packet.extract(hdr.int_shim);
        packet.extract(hdr.int_md);
        packet.extract(hdr.int_stack, (bit<32>)(hdr.int_shim.length - INT_MD_WORDS) * 32);
        transition accept;
    }
}

control VerifyChecksums(inout headers_t hdr, inout metadata_t meta) {
    apply {
        verify_checksum(hdr.ipv4.isValid(),
            { IPV4_FIELDS(hdr.ipv4), hdr.ipv4_options.options },
            hdr.ipv4.checksum, HashAlgorithm.csum16);
    }
}

control UpdateChecksums(inout headers_t hdr, inout metadata_t meta) {
    apply {
        update_checksum(hdr.ipv4.isValid(),
            { IPV4_FIELDS(hdr.ipv4), hdr.ipv4_options.options },
            hdr.ipv4.checksum, HashAlgorithm.csum16);
        update_checksum(hdr.report_ipv4.isValid(),
            { IPV4_FIELDS(hdr.report_ipv4) },
            hdr.report_ipv4.checksum, HashAlgorithm.csum16);
    }
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr.packet_in);
        packet.emit(hdr.reading);
        packet.emit(hdr.report_ethernet);
        packet.emit(hdr.report_ipv4);
        packet.emit(hdr.report_udp);
        packet.emit(hdr.report);
        packet.emit(hdr.report_totals);
        packet.emit(hdr.ethernet);
        packet.emit(hdr.ipv4);
        packet.emit(hdr.ipv4_options);
        packet.emit(hdr.int_udp);
        packet.emit(hdr.int_shim);
        packet.emit(hdr.int_md);
        packet.emit(hdr.int_hop);
        packet.emit(hdr.int_stack);
    }
}
