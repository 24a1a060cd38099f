// Routes and polices a packet, and names its queue to the traffic manager.

// Tofino's parser can't write a field twice, so the headers are described here.
control Describe(in ingress_headers_t hdr, in bool discovery, inout p4cert_t m) {
    apply {
        if (hdr.ipv4.isValid()) {
            m.network = P4CERT_IPV4;
            m.dscp = hdr.ipv4.dscp;
            m.ecn = hdr.ipv4.ecn;
            m.src[31:0] = hdr.ipv4.src;
            m.dst[31:0] = hdr.ipv4.dst;
        } else if (hdr.arp.isValid()) {
            m.dst[31:0] = hdr.arp.target;
        } else if (hdr.solicitation.isValid()) {
            m.dst = hdr.solicitation.target;
        } else if (hdr.ipv6.isValid() && !discovery) {
            m.network = P4CERT_IPV6;
            m.dscp = hdr.ipv6.dscp;
            m.ecn = hdr.ipv6.ecn;
            m.src = hdr.ipv6.src;
            m.dst = hdr.ipv6.dst;
        }

        if (hdr.extension4.isValid()) {
            m.proto = hdr.extension4.next_header;
        } else if (hdr.extension3.isValid()) {
            m.proto = hdr.extension3.next_header;
        } else if (hdr.extension2.isValid()) {
            m.proto = hdr.extension2.next_header;
        } else if (hdr.extension1.isValid()) {
            m.proto = hdr.extension1.next_header;
        } else if (hdr.ipv6.isValid()) {
            m.proto = hdr.ipv6.next_header;
        } else if (hdr.ipv4.isValid()) {
            m.proto = hdr.ipv4.protocol;
        }

        if (hdr.ports.isValid()) {
            m.has_ports = 1;
            m.src_port = hdr.ports.src;
            m.dst_port = hdr.ports.dst;
        }
        if (hdr.vlan.isValid()) {
            m.tagged = 1;
            m.pcp = hdr.vlan.pcp;
            m.vlan = hdr.vlan.id;
        }
    }
}

control IngressPipe(inout ingress_headers_t hdr, inout ingress_metadata_t meta,
                    in ingress_intrinsic_metadata_t intrinsic,
                    in ingress_intrinsic_metadata_from_parser_t parsed,
                    inout ingress_intrinsic_metadata_for_deparser_t deparser,
                    inout ingress_intrinsic_metadata_for_tm_t tm) {
    apply {
        hdr.bridge = { PATH_DATA, 0, intrinsic.ingress_port, 0 };

        if (hdr.packet_out.isValid()) {
            // A request passes through the queue that it asks about.
            hdr.bridge.path = PATH_REQUEST;
            meta.p4cert.class = (p4cert_class_t)hdr.packet_out.class;
            meta.p4cert.port = (p4cert_port_t)hdr.packet_out.port;
            if (hdr.packet_out.kind == KIND_REPORT) {
                meta.p4cert.admitted = true;
            }
            P4CertPulse.apply(hdr.packet_out.kind);
        } else if (meta.sound) {
            Describe.apply(hdr, meta.discovery, meta.p4cert);
            P4CertOrigin.apply(meta.p4cert, intrinsic.ingress_port);
            P4CertClassify.apply(meta.p4cert, intrinsic.ingress_port);
            Route.apply(hdr.ethernet, hdr.ipv4, hdr.ipv6, hdr.arp.isValid(), hdr.solicitation.isValid(),
                        intrinsic.ingress_port, meta.p4cert);
            P4CertPolice.apply(meta.p4cert, intrinsic.ingress_port);
        }

        if (meta.p4cert.admitted) {
            P4CertMark.apply(meta.p4cert);
            WriteMarks.apply(meta.p4cert, hdr.vlan, hdr.ipv4, hdr.ipv6);
            // Only the adapter reads these entries. Applying them keeps their tables.
            LookUpQueue.apply(meta.p4cert, meta.settings);
            P4CertWeight.apply(meta.p4cert, meta.settings.has_weight, meta.settings.weight);
            hdr.bridge.class = meta.p4cert.class;
            tm.ucast_egress_port = meta.p4cert.port;
            tm.qid = (QueueId_t)meta.p4cert.class;
        } else {
            deparser.drop_ctl = 1;
        }
    }
}
