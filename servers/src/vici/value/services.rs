//! The names of IP protocols and ports. charon asks its host; these are the ones Debian knows.

/// Each number with its name and aliases.
const PROTOCOLS: &str = "\
    0:ip,IP,hopopt,HOPOPT 1:icmp,ICMP 2:igmp,IGMP 3:ggp,GGP 4:ipencap,IP-ENCAP 5:st,ST 6:tcp,TCP \
    8:egp,EGP 9:igp,IGP 12:pup,PUP 17:udp,UDP 20:hmp,HMP 22:xns-idp,XNS-IDP 27:rdp,RDP \
    29:iso-tp4,ISO-TP4 33:dccp,DCCP 36:xtp,XTP 37:ddp,DDP 38:idpr-cmtp,IDPR-CMTP 41:ipv6,IPv6 \
    43:ipv6-route,IPv6-Route 44:ipv6-frag,IPv6-Frag 45:idrp,IDRP 46:rsvp,RSVP 47:gre,GRE \
    50:esp,IPSEC-ESP 51:ah,IPSEC-AH 57:skip,SKIP 58:ipv6-icmp,IPv6-ICMP 59:ipv6-nonxt,IPv6-NoNxt \
    60:ipv6-opts,IPv6-Opts 73:rspf,RSPF,CPHB 81:vmtp,VMTP 88:eigrp,EIGRP 89:ospf,OSPFIGP \
    93:ax.25,AX.25 94:ipip,IPIP 97:etherip,ETHERIP 98:encap,ENCAP 103:pim,PIM 108:ipcomp,IPCOMP \
    112:vrrp,VRRP 115:l2tp,L2TP 124:isis,ISIS 132:sctp,SCTP 133:fc,FC \
    135:mobility-header,Mobility-Header 136:udplite,UDPLite 137:mpls-in-ip,MPLS-in-IP 138:manet \
    139:hip,HIP 140:shim6,Shim6 141:wesp,WESP 142:rohc,ROHC 143:ethernet,Ethernet";

/// Each port with its name and aliases, and the initials of the protocols that it goes by.
const PORTS: &str = "\
    1:tcpmux:t 7:echo:tu 9:discard,sink,null:tu 11:systat,users:t 13:daytime:tu 15:netstat:t \
    17:qotd,quote:t 19:chargen,ttytst,source:tu 20:ftp-data:t 21:ftp:t 21:fsp,fspd:u 22:ssh:t \
    23:telnet:t 25:smtp,mail:t 37:time,timserver:tu 43:whois,nicname:t 49:tacacs:tu 53:domain:tu \
    67:bootps:u 68:bootpc:u 69:tftp:u 70:gopher:t 79:finger:t 80:http,www:t \
    88:kerberos,kerberos5,krb5,kerberos-sec:tu 102:iso-tsap,tsap:t 104:acr-nema,dicom:t \
    110:pop3,pop-3:t 111:sunrpc,portmapper:tu 113:auth,authentication,tap,ident:t \
    119:nntp,readnews,untp:t 123:ntp:u 135:epmap,loc-srv:t 137:netbios-ns:u 138:netbios-dgm:u \
    139:netbios-ssn:t 143:imap2,imap:t 161:snmp:tu 162:snmp-trap,snmptrap:tu 163:cmip-man:tu \
    164:cmip-agent:tu 174:mailq:t 177:xdmcp:u 179:bgp:t 199:smux:t 209:qmtp:t 210:z3950,wais:t \
    213:ipx:u 319:ptp-event:u 320:ptp-general:u 345:pawserv:t 346:zserv:t 369:rpc2portmap:tu \
    370:codaauth2:tu 371:clearcase,Clearcase:u 389:ldap:tu 427:svrloc:tu 443:https:tu 444:snpp:t \
    445:microsoft-ds:t 464:kpasswd:tu 465:submissions,ssmtp,smtps,urd:t 487:saft:t 500:isakmp:u \
    554:rtsp:tu 607:nqs:t 623:asf-rmcp:u 628:qmqp:t 631:ipp:t 646:ldp:tu 512:exec:t \
    512:biff,comsat:u 513:login:t 513:who,whod:u 514:shell,cmd,syslog:t 514:syslog:u \
    515:printer,spooler:t 517:talk:u 518:ntalk:u 520:route,router,routed:u 538:gdomap:tu \
    540:uucp,uucpd:t 543:klogin:t 544:kshell,krcmd:t 546:dhcpv6-client:u 547:dhcpv6-server:u \
    548:afpovertcp:t 563:nntps,snntp:t 587:submission:t 636:ldaps:tu 655:tinc:tu 706:silc:t \
    749:kerberos-adm:t 853:domain-s:tu 873:rsync:t 989:ftps-data:t 990:ftps:t 992:telnets:t \
    993:imaps:t 995:pop3s:t 1080:socks:t 1093:proofd:t 1094:rootd:t 1194:openvpn:tu \
    1099:rmiregistry:t 1352:lotusnote,lotusnotes:t 1433:ms-sql-s:t 1434:ms-sql-m:u \
    1524:ingreslock:t 1645:datametrics,old-radius:tu 1646:sa-msg-port,old-radacct:tu \
    1649:kermit:t 1677:groupwise:t 1701:l2f,l2tp:u 1812:radius:tu 1813:radius-acct,radacct:tu \
    2000:cisco-sccp:t 2049:nfs:tu 2086:gnunet:tu 2101:rtcm-sc104:tu 2119:gsigatekeeper:t \
    2135:gris:t 2401:cvspserver:t 2430:venus:tu 2431:venus-se:tu 2432:codasrv:tu \
    2433:codasrv-se:tu 2583:mon:tu 2628:dict:t 2792:f5-globalsite:t 2811:gsiftp:t 2947:gpsd:t \
    3050:gds-db,gds_db:t 3130:icpv2,icp:u 3205:isns:tu 3260:iscsi-target:t 3306:mysql:t \
    3389:ms-wbt-server:t 3493:nut:tu 3632:distcc:t 3689:daap:t 3690:svn,subversion:t 4031:suucp:t \
    4094:sysrqd:t 4190:sieve:t 4369:epmd:t 4373:remctl:t 4353:f5-iquery:t 4460:ntske:t \
    4500:ipsec-nat-t:u 4569:iax:u 4691:mtn:t 4899:radmin-port:t 5060:sip:tu 5061:sip-tls:tu \
    5222:xmpp-client,jabber-client:t 5269:xmpp-server,jabber-server:t 5308:cfengine:t 5353:mdns:u \
    5432:postgresql,postgres:t 5556:freeciv,rptp:t 5671:amqps:t 5672:amqp:ts 6000:x11,x11-0:t \
    6001:x11-1:t 6002:x11-2:t 6003:x11-3:t 6004:x11-4:t 6005:x11-5:t 6006:x11-6:t 6007:x11-7:t \
    6346:gnutella-svc:tu 6347:gnutella-rtr:tu 6379:redis:t 6444:sge-qmaster,sge_qmaster:t \
    6445:sge-execd,sge_execd:t 6446:mysql-proxy:t 6696:babel:u 6697:ircs-u:t 7000:bbs:t \
    7000:afs3-fileserver:u 7001:afs3-callback:u 7002:afs3-prserver:u 7003:afs3-vlserver:u \
    7004:afs3-kaserver:u 7005:afs3-volser:u 7007:afs3-bos:u 7008:afs3-update:u 7009:afs3-rmtsys:u \
    7100:font-service,xfs:t 8080:http-alt,webcache:t 8140:puppet:t 9101:bacula-dir:t \
    9102:bacula-fd:t 9103:bacula-sd:t 9667:xmms2:t 10809:nbd:t 10050:zabbix-agent:t \
    10051:zabbix-trapper:t 10080:amanda:t 11112:dicom:t 11371:hkp:t 17500:db-lsp:t 22125:dcap:t \
    22128:gsidcap:t 22273:wnn6:t 1:rtmp:d 2:nbp:d 4:echo:d 6:zip:d \
    750:kerberos4,kerberos-iv,kdc:ut 751:kerberos-master,kerberos_master:ut \
    752:passwd-server,passwd_server:u 754:krb-prop,krb_prop,krb5_prop,hprop:t 2102:zephyr-srv:u \
    2103:zephyr-clt:u 2104:zephyr-hm:u 2121:iprop:t 871:supfilesrv:t 1127:supfiledbg:t \
    106:poppassd:t 775:moira-db,moira_db:t 777:moira-update,moira_update:t \
    779:moira-ureg,moira_ureg:u 783:spamd:t 1178:skkserv:t 1210:predict:u 1236:rmtcfg:t \
    1313:xtel:t 1314:xtelw:t 2600:zebrasrv:t 2601:zebra:t 2602:ripd:t 2603:ripngd:t 2604:ospfd:t \
    2605:bgpd:t 2606:ospf6d:t 2607:ospfapi:t 2608:isisd:t 4557:fax:t 4559:hylafax:t \
    4949:munin,lrrd:t 5555:rplay:u 5666:nrpe:t 5667:nsca:t 5680:canna:t 6514:syslog-tls:t \
    6566:sane-port,sane,saned:t 6667:ircd:t 8021:zope-ftp:t 8081:tproxy:t 8088:omniorb:t \
    8990:clc-build-daemon:t 9098:xinetd:t 9418:git:t 9673:zope:t 10000:webmin:t 10081:kamanda:t \
    10082:amandaidx:t 10083:amidxtape:t 17001:sgi-cmsd:u 17002:sgi-crsd:u 17003:sgi-gcd:u \
    17004:sgi-cad:t 24554:binkp:t 27374:asp:tu 30865:csync2:t 57000:dircproxy:t 60177:tfido:t \
    60179:fido:t";

const TRANSPORTS: [(&str, char); 4] = [("tcp", 't'), ("udp", 'u'), ("sctp", 's'), ("ddp", 'd')];

/// The number, the names and the protocols of each entry.
fn entries(table: &'static str) -> impl Iterator<Item = (u16, &'static str, &'static str)> {
    table.split(' ').filter_map(|entry| {
        let mut fields = entry.split(':');
        Some((fields.next()?.parse().ok()?, fields.next()?, fields.next().unwrap_or_default()))
    })
}

fn number(table: &'static str, name: &str) -> Option<u16> {
    if name.is_empty() {
        return None;
    }
    let found = entries(table).find(|(_, names, _)| names.split(',').any(|known| known == name));
    found.map(|(number, ..)| number)
}

pub(super) fn protocol_number(name: &str) -> Option<u8> {
    number(PROTOCOLS, name)?.try_into().ok()
}

pub(super) fn port_number(name: &str) -> Option<u16> {
    number(PORTS, name)
}

/// The name of any protocol but 0, which stands for all.
pub(super) fn protocol_name(protocol: u8) -> Option<&'static str> {
    let (_, names, _) =
        entries(PROTOCOLS).skip(1).find(|&(number, ..)| number == u16::from(protocol))?;
    names.split(',').next()
}

pub(super) fn port_name(port: u16, protocol: Option<&str>) -> Option<&'static str> {
    let initial = match protocol {
        Some(name) => {
            let (_, initial) = TRANSPORTS.iter().find(|(known, _)| *known == name)?;
            Some(*initial)
        }
        None => None,
    };
    let goes_by = |initials: &str| initial.is_none_or(|initial| initials.contains(initial));
    let (_, names, _) =
        entries(PORTS).find(|&(number, _, initials)| number == port && goes_by(initials))?;
    names.split(',').next()
}
