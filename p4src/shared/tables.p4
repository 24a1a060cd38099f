// The tables, which the control plane sees alike on every architecture. Each
// control looks its entries up and leaves the rest to its caller.
#ifndef P4CERT_TABLES_P4
#define P4CERT_TABLES_P4

#include "headers.p4"

// What a port's entry says about the packets that arrive on it.
struct origin_t {
    bit<1> transit;  // a neighbour's contract covers them
    bit<1> int_peer; // their INT headers are a switch's, not a host's payload
}

// Chooses a packet's queue: its class by DSCP and its port by destination.
control Route(inout ethernet_t ethernet, inout ipv4_t ipv4, in port_t ingress_port,
              inout origin_t origin, inout port_t egress_port, inout class_t chosen, inout bool routed) {
    @name(".set_port") action set_port(bit<1> transit, bit<1> int_peer) {
        origin.transit = transit;
        origin.int_peer = int_peer;
    }

    @name(".port_config") table port_config {
        key = { ingress_port: exact @name("port"); }
        actions = { set_port; @defaultonly NoAction; }
        const default_action = NoAction();
        size = PORTS;
    }

    @name(".set_class") action set_class(class_t class) {
        chosen = class;
    }

    @name(".dscp_class") table dscp_class {
        key = { ipv4.dscp: exact @name("dscp"); }
        actions = { set_class; @defaultonly NoAction; }
        const default_action = NoAction();
        size = DSCPS;
    }

    @name(".forward") action forward(port_t port, mac_t dst_mac) {
        egress_port = port;
        routed = true;
        ethernet.src = ethernet.dst;
        ethernet.dst = dst_mac;
        ipv4.ttl = ipv4.ttl - 1;
    }

    @name(".ipv4_route") table ipv4_route {
        key = { ipv4.dst: lpm @name("dst"); }
        actions = { forward; @defaultonly NoAction; }
        const default_action = NoAction();
        size = ROUTES;
    }

    apply {
        port_config.apply();
        dscp_class.apply();
        if (ipv4.ttl > 1) {
            ipv4_route.apply();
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

control LookUpQueue(in port_t port, in class_t class, inout settings_t settings) {
    // The ceiling is for a scheduler behind the pipeline. A virtual queue does not borrow.
    @name(".set_weight") action set_weight(kbps_t weight, kbps_t ceiling) {
        settings.has_weight = true;
        settings.weight = weight;
    }

    @name(".queue_weight") table queue_weight {
        key = {
            port:  exact @name("port");
            class: exact @name("class");
        }
        actions = { set_weight; @defaultonly NoAction; }
        const default_action = NoAction();
        size = CELLS;
    }

    @name(".set_queue") action set_queue(bit<1> virtual, bytes_t buffer, bytes_t cap) {
        settings.virtual = virtual;
        settings.buffer = buffer;
        settings.cap = cap;
    }

    @name(".queue_config") table queue_config {
        key = {
            port:  exact @name("port");
            class: exact @name("class");
        }
        actions = { set_queue; @defaultonly NoAction; }
        const default_action = NoAction();
        size = CELLS;
    }

    apply {
        queue_weight.apply();
        queue_config.apply();
    }
}

struct int_config_t {
    bool    enabled;
    bit<32> node;
    bit<32> interval_us;
    port_t  report_port; // must be the port of the clone session REPORT_SESSION
    bit<1>  to_peer;     // the next switch understands INT, and strips it if it is the last
    bit<16> mtu;
}

control LookUpINT(in port_t port, inout int_config_t config) {
    @name(".set_int") action set_int(bit<32> node, bit<32> interval_us, port_t report_port,
                                     bit<1> int_peer, bit<16> mtu) {
        config = { true, node, interval_us, report_port, int_peer, mtu };
    }

    @name(".int_config") table int_config {
        key = { port: exact @name("port"); }
        actions = { set_int; @defaultonly NoAction; }
        const default_action = NoAction();
        size = PORTS;
    }

    apply {
        int_config.apply();
    }
}

// Addresses a report of some length to the collector behind a port. The
// headers stay invalid if there is none.
control AddressReport(in port_t port, in bit<16> length,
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
        size = PORTS;
    }

    apply {
        int_collector.apply();
    }
}

// Where the primary agent shows a standby that it is working. No packet
// depends on the table, but a compiler removes one that is never applied.
control KeepLease(in bit<8> slot) {
    @name(".hold_lease") action hold_lease(bit<64> term, bit<64> nonce, bit<32> beat, bit<32> millis) {}

    @name(".primary_lease") table primary_lease {
        key = { slot: exact @name("slot"); }
        actions = { hold_lease; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 2;
    }

    apply {
        primary_lease.apply();
    }
}

#endif
