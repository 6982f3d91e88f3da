<!-- One disk that DRBD replicates, through one server at a time. See failover-drbd.md.
     The timeouts are the minimums that the agents advise. -->
<configuration>
  <resources>
    <clone id="replicas">
      <meta_attributes id="replicas-meta">
        <nvpair id="replicas-promotable" name="promotable" value="true"/>
        <nvpair id="replicas-promoted-max" name="promoted-max" value="1"/>
        <nvpair id="replicas-clone-max" name="clone-max" value="2"/>
        <nvpair id="replicas-notify" name="notify" value="true"/>
      </meta_attributes>
      <primitive id="drbd" class="ocf" provider="linbit" type="drbd">
        <instance_attributes id="drbd-settings">
          <nvpair id="drbd-resource" name="drbd_resource" value="storage"/>
        </instance_attributes>
        <operations>
          <op id="drbd-start" name="start" interval="0s" timeout="240s"/>
          <op id="drbd-stop" name="stop" interval="0s" timeout="100s"/>
          <op id="drbd-promote" name="promote" interval="0s" timeout="90s"/>
          <op id="drbd-demote" name="demote" interval="0s" timeout="90s"/>
          <op id="drbd-notify" name="notify" interval="0s" timeout="90s"/>
          <op id="drbd-monitor-primary" name="monitor" role="Promoted" interval="10s" timeout="20s"/>
          <op id="drbd-monitor-secondary" name="monitor" role="Unpromoted" interval="20s" timeout="20s"/>
        </operations>
      </primitive>
    </clone>
    <group id="storage">
      <meta_attributes id="storage-meta">
        <nvpair id="storage-stickiness" name="resource-stickiness" value="100"/>
      </meta_attributes>
      <primitive id="state" class="ocf" provider="heartbeat" type="Filesystem">
        <instance_attributes id="state-settings">
          <nvpair id="state-device" name="device" value="/dev/drbd0"/>
          <nvpair id="state-directory" name="directory" value="/srv/shared"/>
          <nvpair id="state-fstype" name="fstype" value="ext4"/>
        </instance_attributes>
        <operations>
          <op id="state-start" name="start" interval="0s" timeout="60s"/>
          <op id="state-stop" name="stop" interval="0s" timeout="60s"/>
          <op id="state-monitor" name="monitor" interval="20s" timeout="40s"/>
        </operations>
      </primitive>
      <primitive id="target" class="ocf" provider="heartbeat" type="iSCSITarget">
        <instance_attributes id="target-settings">
          <nvpair id="target-implementation" name="implementation" value="lio-t"/>
          <nvpair id="target-iqn" name="iqn" value="iqn.2026-01.org.example:storage"/>
          <nvpair id="target-portals" name="portals" value="192.0.2.100:3260"/>
          <nvpair id="target-hosts" name="allowed_initiators" value="$INITIATORS"/>
        </instance_attributes>
        <operations>
          <op id="target-start" name="start" interval="0s" timeout="10s"/>
          <op id="target-stop" name="stop" interval="0s" timeout="10s"/>
          <op id="target-monitor" name="monitor" interval="10s" timeout="10s"/>
        </operations>
      </primitive>
      <primitive id="disk0" class="ocf" provider="heartbeat" type="iSCSILogicalUnit">
        <instance_attributes id="disk0-settings">
          <nvpair id="disk0-implementation" name="implementation" value="lio-t"/>
          <nvpair id="disk0-iqn" name="target_iqn" value="iqn.2026-01.org.example:storage"/>
          <nvpair id="disk0-path" name="path" value="/dev/drbd1"/>
          <nvpair id="disk0-lun" name="lun" value="0"/>
          <nvpair id="disk0-serial" name="scsi_sn" value="$SERIAL"/>
        </instance_attributes>
        <operations>
          <op id="disk0-start" name="start" interval="0s" timeout="10s"/>
          <op id="disk0-stop" name="stop" interval="0s" timeout="10s"/>
          <op id="disk0-monitor" name="monitor" interval="10s" timeout="10s"/>
        </operations>
      </primitive>
      <primitive id="address" class="ocf" provider="heartbeat" type="IPaddr2">
        <instance_attributes id="address-settings">
          <nvpair id="address-ip" name="ip" value="192.0.2.100"/>
        </instance_attributes>
        <operations>
          <op id="address-start" name="start" interval="0s" timeout="20s"/>
          <op id="address-stop" name="stop" interval="0s" timeout="20s"/>
          <op id="address-monitor" name="monitor" interval="10s" timeout="20s"/>
        </operations>
      </primitive>
    </group>
  </resources>
  <constraints>
    <rsc_colocation id="storage-on-primary" score="INFINITY"
                    rsc="storage" with-rsc="replicas" with-rsc-role="Promoted"/>
    <rsc_order id="storage-after-promotion"
               first="replicas" first-action="promote" then="storage" then-action="start"/>
  </constraints>
</configuration>
