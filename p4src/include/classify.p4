// Looks up the port that a packet came by.
control P4CertOrigin(inout p4cert_t m, in p4cert_port_t ingress_port) {
    P4CERT_NAME(set_port) action set_port(bit<1> transit, bit<1> int_peer) {
        m.transit = transit;
        m.int_peer = int_peer;
    }

    P4CERT_NAME(port_config) table port_config {
        key = { ingress_port: exact @name("port"); }
        actions = { set_port; @defaultonly NoAction; }
        const default_action = NoAction();
        size = P4CERT_PORTS;
    }

    // The marks are cleared, not just ignored, or the next switch would believe them.
    P4CERT_NAME(distrust) action distrust() {
        m.dscp = 0;
        m.pcp = 0;
    }

    P4CERT_NAME(port_trust) table port_trust {
        key = { ingress_port: exact @name("port"); }
        actions = { distrust; @defaultonly NoAction; }
        const default_action = NoAction();
        size = P4CERT_PORTS;
    }

    apply {
        port_config.apply();
        port_trust.apply();
    }
}

// Chooses a packet's class.
control P4CertClassify(inout p4cert_t m, in p4cert_port_t ingress_port) {
    P4CERT_NAME(set_class) action set_class(p4cert_class_t class) {
        m.class = class;
    }

    P4CERT_NAME(dscp_class) table dscp_class {
        key = { m.dscp: exact @name("dscp"); }
        actions = { set_class; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 64;
    }

    // Ranges are written as prefixes, since Tofino can match only one 16-bit range in a table.
    P4CERT_NAME(match_class) table match_class {
        key = {
            m.network:    ternary @name("network");
            ingress_port: ternary @name("port");
            m.dscp:       ternary @name("dscp");
            m.proto:      ternary @name("proto");
            m.src:        ternary @name("src");
            m.dst:        ternary @name("dst");
            m.has_ports:  ternary @name("has_ports");
            m.src_port:   ternary @name("src_port");
            m.dst_port:   ternary @name("dst_port");
            m.tagged:     ternary @name("tagged");
            m.pcp:        ternary @name("pcp");
            m.vlan:       ternary @name("vlan");
        }
        actions = { set_class; @defaultonly NoAction; }
        const default_action = NoAction();
        size = P4CERT_RULES;
    }

    apply {
        dscp_class.apply();
        match_class.apply();
    }
}
