// Chooses a packet's queue: its class by DSCP and its port by destination.
control Forward(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    @name(".received") counter(CELLS, CounterType.packets_and_bytes) received;

    // transit: a neighbour's contract covers what arrives here.
    // int_peer: INT headers that arrive here are a switch's, not a host's payload.
    @name(".set_port") action set_port(bit<1> transit, bit<1> int_peer) {
        meta.transit = transit;
        meta.int_peer = int_peer;
    }

    @name(".port_config") table port_config {
        key = { std.ingress_port: exact @name("port"); }
        actions = { set_port; @defaultonly NoAction; }
        const default_action = NoAction();
        size = PORTS;
    }

    @name(".set_class") action set_class(class_t class) {
        meta.class = class;
    }

    @name(".dscp_class") table dscp_class {
        key = { hdr.ipv4.dscp: exact @name("dscp"); }
        actions = { set_class; @defaultonly NoAction; }
        const default_action = NoAction();
        size = DSCPS;
    }

    @name(".forward") action forward(port_t port, mac_t dst_mac) {
        meta.port = port;
        meta.has_queue = port < CPU_PORT;
        hdr.ethernet.src = hdr.ethernet.dst;
        hdr.ethernet.dst = dst_mac;
        hdr.ipv4.ttl = hdr.ipv4.ttl - 1;
    }

    @name(".ipv4_route") table ipv4_route {
        key = { hdr.ipv4.dst: lpm @name("dst"); }
        actions = { forward; @defaultonly NoAction; }
        const default_action = NoAction();
        size = ROUTES;
    }

    apply {
        port_config.apply();
        dscp_class.apply();
        received.count(CELL(std.ingress_port, meta.class));
        if (hdr.ipv4.ttl > 1) {
            ipv4_route.apply();
        }
        if (meta.int_peer == 1 && hdr.int_shim.isValid()) {
            meta.int_bytes = UDP_BYTES + 4 + (bit<16>)hdr.int_shim.length * 4;
        }
    }
}
