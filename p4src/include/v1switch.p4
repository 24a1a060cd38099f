// The controls that a v1model program applies.

// Classifies and meters a packet that is bound for a port, and drops it if it is refused.
control P4CertIngress(inout p4cert_t m, inout standard_metadata_t std) {
    // The program has routes of its own. What they bring to a queue that expects no neighbour's traffic is metered as a host's.
    P4CERT_NAME(meter_all) action meter_all() {
        m.transit = 0;
    }

    P4CERT_NAME(local_queue) table local_queue {
        key = {
            m.port:  exact @name("port");
            m.class: exact @name("class");
        }
        actions = { meter_all; @defaultonly NoAction; }
        const default_action = NoAction();
        size = P4CERT_CELLS;
    }

    apply {
        // The CPU's port has no cells, and no link has port 0.
        p4cert_port_t from = (bit<32>)std.ingress_port < P4CERT_PORTS ? std.ingress_port : 0;
        m.port = std.egress_spec;
        m.has_queue = std.mcast_grp == 0 && (bit<32>)m.port < P4CERT_PORTS;
        P4CertOrigin.apply(m, from);
        m.sorted = m.chosen || m.network != P4CERT_CONTROL;
        if (m.chosen) {
            m.class = m.choice;
        } else {
            P4CertClassify.apply(m, from);
        }
        if (m.transit == 1) {
            local_queue.apply();
        }
        P4CertPolice.apply(m, from);
        if (m.admitted) {
            P4CertMark.apply(m);
        } else if (m.has_queue) {
            mark_to_drop(std);
        }
        if (std.ingress_port == 511) { // which no packet has
            bool found = false;
            bit<32> rate = 0;
            P4CertWeight.apply(m, found, rate);
            P4CertPulse.apply(m.proto);
        }
    }
}

// BMv2 hands Linux nothing but the frame, so the class travels in an outer 802.1Q
// tag with the reserved VLAN. The adapter takes it off before the frame is queued.
header p4cert_tag_t {
    p4cert_class_t class;
    bit<1>         drop_eligible;
    bit<12>        vlan;
    bit<16>        ether_type;
}

// Names a packet's queue to the adapter, on the ports that it has asked for.
control P4CertEgress(in p4cert_t m, inout standard_metadata_t std, inout bit<16> ether_type, inout p4cert_tag_t tag) {
    P4CERT_COUNTER(unmetered);

    bit<4> queues = 0;
    bit<4> spare_class = 0;

    // spare is a best-effort class, or no class at all if there is none.
    P4CERT_NAME(tag_class) action tag_class(bit<4> classes, bit<4> spare) {
        queues = classes;
        spare_class = spare;
    }

    P4CERT_NAME(class_tag) table class_tag {
        key = { std.egress_port: exact @name("port"); }
        actions = { tag_class; @defaultonly NoAction; }
        const default_action = NoAction();
        size = P4CERT_PORTS;
    }

    apply {
        class_tag.apply();
        if (queues != 0 && std.egress_spec != 511) {
            // A multicast copy of a packet that has a class keeps it. Whatever else was not metered for this
            // queue takes no protected class's room: a clone, or a packet that skipped ingress or changed its port since.
            bit<4> class = (bit<4>)m.class;
            bool metered = std.instance_type == 0 && m.admitted && m.port == std.egress_port && class < queues;
            if (!metered && !(std.instance_type == 5 && m.sorted && class < queues)) {
                class = spare_class;
            }
            if (class < queues) {
                tag = { (p4cert_class_t)class, 0, 0xFFF, ether_type };
                ether_type = 0x8100;
                if (!metered) {
                    P4CERT_COUNT(unmetered, P4CERT_CELL(std.egress_port, tag.class));
                }
            } else {
                mark_to_drop(std);
            }
        }
    }
}

// BMv2's own queues stay empty, as packets wait in the adapter's. At the start of egress, this gives
// a program that reads their depths the packets in its class's real queue, as of the adapter's last look.
control P4CertDepth(in p4cert_t m, inout standard_metadata_t std) {
    P4CERT_NAME(set_depth) action set_depth(bit<19> packets) {
        std.enq_qdepth = packets;
        std.deq_qdepth = packets;
    }

    P4CERT_NAME(queue_depth) table queue_depth {
        key = {
            std.egress_port: exact @name("port");
            m.class:         exact @name("class");
        }
        actions = { set_depth; @defaultonly NoAction; }
        const default_action = NoAction();
        size = P4CERT_CELLS;
    }

    apply {
        queue_depth.apply();
    }
}
