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

#define NETWORKS \
    ETHERTYPE_IPV4: ipv4; ETHERTYPE_IPV6: ipv6; ETHERTYPE_ARP: arp; default: unknown;

// A packet that is cut short after this is still forwarded, and sorted by what it has.
#define DESCRIBE_IP(version, ip, protocol) \
    meta.sound = true; \
    meta.p4cert.network = version; \
    meta.p4cert.dscp = ip.dscp; \
    meta.p4cert.ecn = ip.ecn; \
    meta.p4cert.proto = protocol; \
    meta.p4cert.src = (bit<128>)ip.src; \
    meta.p4cert.dst = (bit<128>)ip.dst;

#define EXTENSION_STATES(n, next) \
    state after_extensions##n { \
        transition select(meta.p4cert.proto) { \
            PROTOCOL_HOP_BY_HOP:  extension##n; \
            PROTOCOL_ROUTING:     extension##n; \
            PROTOCOL_DESTINATION: extension##n; \
            PROTOCOL_FRAGMENT:    fragment##n; \
            default:              transport; \
        } \
    } \
    state extension##n { \
        packet.extract(hdr.extension##n); \
        packet.extract(hdr.extension_data##n, (bit<32>)hdr.extension##n.length * 64); \
        meta.p4cert.proto = hdr.extension##n.next_header; \
        transition after_extensions##next; \
    } \
    state fragment##n { \
        packet.extract(hdr.extension##n); \
        meta.p4cert.proto = hdr.extension##n.next_header; \
        transition select(hdr.extension##n.fragment_offset) { \
            0:       after_extensions##next; \
            default: accept; \
        } \
    }

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    int_preview_t preview;
    bit<8> icmp_type;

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
            ETHERTYPE_VLAN: vlan;
            ETHERTYPE_QINQ: vlan;
            NETWORKS
        }
    }

    state vlan {
        packet.extract(hdr.vlan);
        meta.p4cert.tagged = 1;
        meta.p4cert.pcp = hdr.vlan.pcp;
        meta.p4cert.vlan = hdr.vlan.id;
        transition select(hdr.vlan.ether_type) {
            ETHERTYPE_VLAN: inner_vlan;
            ETHERTYPE_QINQ: inner_vlan;
            NETWORKS
        }
    }

    state inner_vlan {
        packet.extract(hdr.inner_vlan);
        transition select(hdr.inner_vlan.ether_type) {
            NETWORKS
        }
    }

    state unknown {
        meta.sound = true;
        transition accept;
    }

    state arp {
        packet.extract(hdr.arp);
        meta.p4cert.dst = (bit<128>)hdr.arp.target;
        transition unknown;
    }

    state ipv6 {
        packet.extract(hdr.ipv6);
        verify(hdr.ipv6.version == 6, error.NoMatch);
        DESCRIBE_IP(P4CERT_IPV6, hdr.ipv6, hdr.ipv6.next_header)
        transition select(hdr.ipv6.next_header) {
            PROTOCOL_ICMPV6: icmpv6;
            default:         after_extensions1;
        }
    }

    state icmpv6 {
        icmp_type = packet.lookahead<bit<8>>();
        transition select((bit<1>)(icmp_type >= ND_FIRST && icmp_type <= ND_LAST)) {
            1:       discovery;
            default: accept;
        }
    }

    state discovery {
        meta.p4cert.network = P4CERT_CONTROL;
        meta.p4cert.dscp = 0;
        transition select(icmp_type) {
            ND_SOLICITATION: solicitation;
            default:         accept;
        }
    }

    state solicitation {
        packet.extract(hdr.solicitation);
        meta.p4cert.dst = hdr.solicitation.target;
        transition accept;
    }

    EXTENSIONS(EXTENSION_STATES)

    state after_extensions5 {
        transition transport;
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        verify(hdr.ipv4.version == 4 && hdr.ipv4.ihl >= 5, error.NoMatch);
        transition select(hdr.ipv4.ihl) {
            5:       after_options;
            default: ipv4_options;
        }
    }

    state ipv4_options {
        packet.extract(hdr.ipv4_options, ((bit<32>)hdr.ipv4.ihl - 5) * 32);
        transition after_options;
    }

    state after_options {
        DESCRIBE_IP(P4CERT_IPV4, hdr.ipv4, hdr.ipv4.protocol)
        transition select(hdr.ipv4.fragment_offset, hdr.ipv4.ihl, hdr.ipv4.more_fragments, hdr.ipv4.protocol) {
            (0, 5, 0, PROTOCOL_UDP): udp;
            (0, _, _, _):            transport;
            default:                 accept;
        }
    }

    state transport {
        transition select(meta.p4cert.proto) {
            PROTOCOL_TCP:  ports;
            PROTOCOL_UDP:  ports;
            PROTOCOL_SCTP: ports;
            default:       accept;
        }
    }

    state ports {
        packet.extract(hdr.ports);
        meta.p4cert.has_ports = 1;
        meta.p4cert.src_port = hdr.ports.src;
        meta.p4cert.dst_port = hdr.ports.dst;
        transition accept;
    }

    // A datagram too short for INT is ordinary, and must not fail the lookahead. A tagged one never gets INT.
    state udp {
        transition select((bit<1>)(hdr.ipv4.total_len >= IPV4_BYTES + INT_HEADER_BYTES && meta.p4cert.tagged == 0 &&
                                   std.packet_length >= (bytes_t)ETHERNET_BYTES + (bytes_t)hdr.ipv4.total_len)) {
            1:       maybe_int;
            default: ports;
        }
    }

    state maybe_int {
        preview = packet.lookahead<int_preview_t>();
        transition select(preview.dst_port, preview.int_type, preview.npt) {
            (INT_UDP_PORT, INT_TYPE_MD, INT_NPT_L4): int_length;
            default:                                 ports;
        }
    }

    state int_length {
        transition select((bit<1>)(
                preview.words > INT_MD_WORDS &&
                preview.words <= INT_MD_WORDS + INT_MAX_HOPS * INT_HOP_WORDS &&
                hdr.ipv4.total_len >= IPV4_BYTES + UDP_BYTES + 4 + (bit<16>)preview.words * 4)) {
            1:       int_md;
            default: ports;
        }
    }

    state int_md {
        packet.extract(hdr.int_udp);
        packet.extract(hdr.int_shim);
        packet.extract(hdr.int_md);
        packet.extract(hdr.int_stack, (bit<32>)(hdr.int_shim.length - INT_MD_WORDS) * 32);
        meta.p4cert.proto = hdr.int_shim.protocol;
        transition transport;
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
        packet.emit(hdr.tag);
        packet.emit(hdr.vlan);
        packet.emit(hdr.inner_vlan);
        packet.emit(hdr.arp);
        packet.emit(hdr.ipv4);
        packet.emit(hdr.ipv4_options);
        packet.emit(hdr.ipv6);
        packet.emit(hdr.solicitation);
        EXTENSIONS(EMIT_EXTENSION)
        packet.emit(hdr.int_udp);
        packet.emit(hdr.int_shim);
        packet.emit(hdr.int_md);
        packet.emit(hdr.int_hop);
        packet.emit(hdr.int_stack);
        packet.emit(hdr.ports);
    }
}
