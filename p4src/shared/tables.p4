// What p4cert's own pipeline adds to the include, alike on every architecture.
#ifndef P4CERT_TABLES_P4
#define P4CERT_TABLES_P4

#define P4CERT_OWN_PIPELINE
#include "../include/shared.p4"
#include "headers.p4"

typedef bit<32> kbps_t;
typedef bit<32> bytes_t;

const bit<32> ROUTES = 4096;

// Chooses a packet's port. IP is routed. A question to all about an address goes only
// to its owner, as m.dst, and the rest by MAC address. So nothing is ever flooded.
control Route(inout ethernet_t ethernet, inout ipv4_t ipv4, inout ipv6_t ipv6, in bool asks_ipv4, in bool asks_ipv6,
              in p4cert_port_t ingress_port, inout p4cert_t m) {
    bool  to_host = false;
    mac_t next_hop = 0;

    @name(".bridge") action bridge(p4cert_port_t port) {
        m.port = port;
        to_host = true;
    }

    @name(".mac_route") table mac_route {
        key = { ethernet.dst: exact @name("dst"); }
        actions = { bridge; @defaultonly NoAction; }
        const default_action = NoAction();
        size = ROUTES;
    }

    @name(".forward") action forward(p4cert_port_t port, mac_t dst_mac) {
        m.port = port;
        m.has_queue = true;
        next_hop = dst_mac;
    }

    @name(".ipv4_route") table ipv4_route {
        key = { m.dst[31:0]: lpm @name("dst"); }
        actions = { forward; @defaultonly NoAction; }
        const default_action = NoAction();
        size = ROUTES;
    }

    @name(".forward6") action forward6(p4cert_port_t port, mac_t dst_mac) {
        m.port = port;
        m.has_queue = true;
        next_hop = dst_mac;
    }

    @name(".ipv6_route") table ipv6_route {
        key = { m.dst: lpm @name("dst"); }
        actions = { forward6; @defaultonly NoAction; }
        const default_action = NoAction();
        size = ROUTES;
    }

    apply {
        bool to_all = ethernet.dst[40:40] == 1;
        bool routed = m.network == P4CERT_IPV4 || m.network == P4CERT_IPV6 && m.dst[127:118] != 0x3FA; // fe80::/10
        mac_route.apply();
        if (m.network == P4CERT_IPV4 || asks_ipv4 && to_all) {
            ipv4_route.apply();
        } else if (routed || asks_ipv6 && to_all) {
            ipv6_route.apply();
        } else {
            m.has_queue = to_host;
        }

        if (!routed) {
            if (m.port == ingress_port) {
                m.has_queue = false;
            }
        } else if (m.has_queue) {
            // A frame that was sent straight to a host must not reach it from its own address.
            if (!to_host) {
                ethernet.src = ethernet.dst;
            }
            ethernet.dst = next_hop;
            if (ipv4.isValid()) {
                if (ipv4.ttl[7:1] == 0) {
                    m.has_queue = false;
                }
                ipv4.ttl = ipv4.ttl - 1;
            } else {
                if (ipv6.hop_limit[7:1] == 0) {
                    m.has_queue = false;
                }
                ipv6.hop_limit = ipv6.hop_limit - 1;
            }
        }
    }
}

// Writes a packet's marks into its headers.
control WriteMarks(in p4cert_t m, inout vlan_t vlan, inout ipv4_t ipv4, inout ipv6_t ipv6) {
    apply {
        if (vlan.isValid()) {
            vlan.pcp = m.pcp;
        }
        if (m.network == P4CERT_IPV4) {
            ipv4.dscp = m.dscp;
            ipv4.ecn = m.ecn;
        } else if (m.network == P4CERT_IPV6) {
            ipv6.dscp = m.dscp;
            ipv6.ecn = m.ecn;
        }
    }
}

struct settings_t {
    bool    has_weight;
    kbps_t  weight;
    bit<1>  virtual;
    bytes_t buffer;
    bytes_t cap; // 0: none
}

control LookUpQueue(in p4cert_t m, inout settings_t settings) {
    @name(".set_queue") action set_queue(bit<1> virtual, bytes_t buffer, bytes_t cap) {
        settings.virtual = virtual;
        settings.buffer = buffer;
        settings.cap = cap;
    }

    @name(".queue_config") table queue_config {
        key = {
            m.port:  exact @name("port");
            m.class: exact @name("class");
        }
        actions = { set_queue; @defaultonly NoAction; }
        const default_action = NoAction();
        size = P4CERT_CELLS;
    }

    apply {
        queue_config.apply();
    }
}

struct int_config_t {
    bool    enabled;
    bit<32> node;
    bit<32> interval_us;
    p4cert_port_t  report_port; // must be the port of the clone session REPORT_SESSION
    bit<1>  to_peer;     // the next switch understands INT, and strips it if it is the last
    bit<16> mtu;
}

control LookUpINT(in p4cert_port_t port, inout int_config_t config) {
    @name(".set_int") action set_int(bit<32> node, bit<32> interval_us, p4cert_port_t report_port,
                                     bit<1> int_peer, bit<16> mtu) {
        config = { true, node, interval_us, report_port, int_peer, mtu };
    }

    @name(".int_config") table int_config {
        key = { port: exact @name("port"); }
        actions = { set_int; @defaultonly NoAction; }
        const default_action = NoAction();
        size = P4CERT_PORTS;
    }

    apply {
        int_config.apply();
    }
}

// Addresses a report of some length to the collector behind a port. The
// headers stay invalid if there is none.
control AddressReport(in p4cert_port_t port, in bit<16> length,
                      inout ethernet_t ethernet, inout ipv4_t ipv4, inout udp_t udp) {
    @name(".send_udp") action send_udp(mac_t src_mac, mac_t dst_mac,
                                       ipv4_addr_t src, ipv4_addr_t dst, bit<16> udp_port) {
        ethernet = { dst_mac, src_mac, ETHERTYPE_IPV4 };
        ipv4 = {
            version = 4, ihl = 5, dscp = 0, ecn = ECN_NOT_ECT,
            total_len = IPV4_BYTES + UDP_BYTES + length,
            id = 0, flags = 1, more_fragments = 0, fragment_offset = 0,
            ttl = 64, protocol = PROTOCOL_UDP, checksum = 0, src = src, dst = dst
        };
        udp = { udp_port, udp_port, UDP_BYTES + length, 0 };
    }

    @name(".int_collector") table int_collector {
        key = { port: exact @name("port"); }
        actions = { send_udp; @defaultonly NoAction; }
        const default_action = NoAction();
        size = P4CERT_PORTS;
    }

    apply {
        int_collector.apply();
    }
}

#endif
