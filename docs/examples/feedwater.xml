<?xml version="1.0"?>
<opsa-mef>
  <define-fault-tree name="feedwater">
    <define-gate name="no-flow">
      <or>
        <basic-event name="power"/>
        <and>
          <basic-event name="valve1"/>
          <basic-event name="valve2"/>
        </and>
        <and>
          <basic-event name="pump1"/>
          <basic-event name="pump2"/>
        </and>
      </or>
    </define-gate>
    <define-CCF-group name="pumps" model="beta-factor">
      <members>
        <basic-event name="pump1"/>
        <basic-event name="pump2"/>
      </members>
      <distribution><float value="0.02"/></distribution>
      <factor><float value="0.1"/></factor>
    </define-CCF-group>
  </define-fault-tree>
  <model-data>
    <define-basic-event name="power">
      <exponential><float value="1e-6"/><system-mission-time/></exponential>
    </define-basic-event>
    <define-basic-event name="valve1"/>
    <define-basic-event name="valve2"/>
  </model-data>
</opsa-mef>
