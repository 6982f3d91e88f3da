<!-- One disk through gw1 and gw2 at once. See cluster-pacemaker.md.
     The timeouts are the minimums that the agents advise.
     Delete the target-role when every server has run lio-pr cluster join. -->
<clone id="storage-clone">
  <meta_attributes id="storage-options">
    <nvpair id="storage-interleave" name="interleave" value="true"/>
  </meta_attributes>
  <group id="storage">
    <primitive id="dlm" class="ocf" provider="pacemaker" type="controld">
      <operations>
        <op id="dlm-start" name="start" interval="0s" timeout="90s"/>
        <op id="dlm-stop" name="stop" interval="0s" timeout="100s"/>
        <op id="dlm-monitor" name="monitor" interval="10s" timeout="20s" on-fail="fence"/>
      </operations>
    </primitive>
    <primitive id="target" class="ocf" provider="heartbeat" type="iSCSITarget">
      <meta_attributes id="target-options">
        <nvpair id="target-held" name="target-role" value="Stopped"/>
      </meta_attributes>
      <instance_attributes id="target-settings">
        <nvpair id="target-implementation" name="implementation" value="lio-t"/>
        <nvpair id="target-hosts" name="allowed_initiators" value="$INITIATORS"/>
      </instance_attributes>
      <instance_attributes id="target-gw1">
        <rule id="on-gw1" score="1"><expression id="is-gw1" attribute="#uname" operation="eq" value="gw1"/></rule>
        <nvpair id="target-gw1-iqn" name="iqn" value="iqn.2026-01.org.example:gw1"/>
        <nvpair id="target-gw1-portals" name="portals" value="192.0.2.1:3260"/>
      </instance_attributes>
      <instance_attributes id="target-gw2">
        <rule id="on-gw2" score="1"><expression id="is-gw2" attribute="#uname" operation="eq" value="gw2"/></rule>
        <nvpair id="target-gw2-iqn" name="iqn" value="iqn.2026-01.org.example:gw2"/>
        <nvpair id="target-gw2-portals" name="portals" value="192.0.2.2:3260"/>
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
        <nvpair id="disk0-path" name="path" value="$DISK"/>
        <nvpair id="disk0-lun" name="lun" value="0"/>
        <nvpair id="disk0-serial" name="scsi_sn" value="$SERIAL"/>
      </instance_attributes>
      <instance_attributes id="disk0-gw1">
        <rule id-ref="on-gw1"/>
        <nvpair id="disk0-gw1-iqn" name="target_iqn" value="iqn.2026-01.org.example:gw1"/>
      </instance_attributes>
      <instance_attributes id="disk0-gw2">
        <rule id-ref="on-gw2"/>
        <nvpair id="disk0-gw2-iqn" name="target_iqn" value="iqn.2026-01.org.example:gw2"/>
      </instance_attributes>
      <operations>
        <op id="disk0-start" name="start" interval="0s" timeout="10s"/>
        <op id="disk0-stop" name="stop" interval="0s" timeout="10s"/>
        <op id="disk0-monitor" name="monitor" interval="10s" timeout="10s"/>
      </operations>
    </primitive>
  </group>
</clone>
