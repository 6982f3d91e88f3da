<!-- One disk through one server at a time, at a floating address. See failover.md.
     The timeouts are the minimums that the agents advise. -->
<group id="storage">
  <primitive id="state" class="ocf" provider="heartbeat" type="Filesystem">
    <instance_attributes id="state-settings">
      <nvpair id="state-device" name="device" value="$STATE_DISK"/>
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
      <nvpair id="disk0-path" name="path" value="$DISK"/>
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
