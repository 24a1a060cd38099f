// Ingress's parser and deparser.

// The IPv4 words that change. Patching the checksum leaves a damaged header still damaged.
#define CHANGED_FIELDS(h) h.version, h.ihl, h.dscp, h.ecn, h.ttl, h.protocol

#define NETWORKS \
    ETHERTYPE_IPV4: ipv4; ETHERTYPE_IPV6: ipv6; ETHERTYPE_ARP: arp; default: unknown;

#define TRANSPORTS PROTOCOL_TCP: ports; PROTOCOL_UDP: ports; PROTOCOL_SCTP: ports; default: accept;

#define NEXT_HEADERS(n) \
    PROTOCOL_HOP_BY_HOP: extension##n; PROTOCOL_ROUTING: extension##n; PROTOCOL_DESTINATION: extension##n; \
    PROTOCOL_FRAGMENT: fragment##n; TRANSPORTS

#define EXTENSION_STATES(n, next) \
    state extension##n { \
        transition select(packet.lookahead<extension_t>().length) { \
            0 &&& 0xFC: short_extension##n; \
            default:    accept; \
        } \
    } \
    state short_extension##n { \
        packet.extract(hdr.extension##n); \
        packet.extract(hdr.extension_data##n, (bit<32>)hdr.extension##n.length * 64); \
        transition after_extension##n; \
    } \
    state fragment##n { \
        packet.extract(hdr.extension##n); \
        transition select(hdr.extension##n.fragment_offset) { \
            0:       after_extension##n; \
            default: accept; \
        } \
    } \
    state after_extension##n { \
        transition select(hdr.extension##n.next_header) { NEXT_HEADERS(next) } \
    }

parser ParseIngress(packet_in packet, out ingress_headers_t hdr, out ingress_metadata_t meta,
                    out ingress_intrinsic_metadata_t intrinsic) {
    Checksum() checksum;

    state start {
        meta = {
            { 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, false, 0, false, false, 0, 0, false, false },
            { false, 0, 0, 0, 0 }, false, false, 0
        };
        packet.extract(intrinsic);
        packet.advance(PORT_METADATA_SIZE);
        transition select(intrinsic.ingress_port) {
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
        transition unknown;
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        checksum.subtract({ CHANGED_FIELDS(hdr.ipv4), hdr.ipv4.checksum });
        meta.residual = checksum.get();
        transition select(hdr.ipv4.version, hdr.ipv4.ihl) {
            (4, 5):       after_options;
            (4, 6 .. 15): ipv4_options;
            default:      accept;
        }
    }

    state ipv4_options {
        packet.extract(hdr.ipv4_options, ((bit<32>)hdr.ipv4.ihl - 5) * 32);
        transition after_options;
    }

    state after_options {
        meta.sound = true;
        transition select(hdr.ipv4.fragment_offset, hdr.ipv4.protocol) {
            (0, PROTOCOL_TCP):  ports;
            (0, PROTOCOL_UDP):  ports;
            (0, PROTOCOL_SCTP): ports;
            default:            accept;
        }
    }

    state ipv6 {
        packet.extract(hdr.ipv6);
        transition select(hdr.ipv6.version) {
            6:       after_ipv6;
            default: accept;
        }
    }

    state after_ipv6 {
        meta.sound = true;
        transition select(hdr.ipv6.next_header) {
            PROTOCOL_ICMPV6: icmpv6;
            NEXT_HEADERS(1)
        }
    }

    state icmpv6 {
        transition select(packet.lookahead<bit<8>>()) {
            ND_SOLICITATION:     solicitation;
            ND_FIRST .. ND_LAST: discovery;
            default:             accept;
        }
    }

    state discovery {
        meta.discovery = true;
        transition accept;
    }

    state solicitation {
        meta.discovery = true;
        packet.extract(hdr.solicitation);
        transition accept;
    }

    EXTENSIONS(EXTENSION_STATES)

    state extension5 {
        transition accept;
    }

    state fragment5 {
        transition accept;
    }

    state ports {
        packet.extract(hdr.ports);
        transition accept;
    }
}

control DeparseIngress(packet_out packet, inout ingress_headers_t hdr, in ingress_metadata_t meta,
                       in ingress_intrinsic_metadata_for_deparser_t deparser) {
    Checksum() checksum;

    apply {
        if (hdr.ipv4.isValid()) {
            hdr.ipv4.checksum = checksum.update({ CHANGED_FIELDS(hdr.ipv4), meta.residual });
        }
        packet.emit(hdr.bridge);
        packet.emit(hdr.ethernet);
        packet.emit(hdr.vlan);
        packet.emit(hdr.inner_vlan);
        packet.emit(hdr.arp);
        packet.emit(hdr.ipv4);
        packet.emit(hdr.ipv4_options);
        packet.emit(hdr.ipv6);
        packet.emit(hdr.solicitation);
        EXTENSIONS(EMIT_EXTENSION)
        packet.emit(hdr.ports);
    }
}
